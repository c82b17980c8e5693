# Cox lasso and elastic-net fits on 2,103 columns, which tests/support/wide.py makes too.
source("common.R")
suppressPackageStartupMessages(library(glmnet))
d <- read_data("untied")
row <- matrix(seq_len(nrow(d)), nrow(d), 2100)
column <- col(row)
mixed <- (row * 7919 + column * 104729) %% 1000003
mixed <- (mixed * mixed + row) %% 999983
mixed <- (mixed * mixed + column) %% 1000003
common <- 30 + 50 * (column %% 9)
X <- cbind(as.matrix(d[covariates]), (mixed %% 1000 < common) + (mixed %/% 1000 < common))

fit <- function(case) {
  alpha <- 0.06 / case$l1_ratio
  weight <- if (case$weighted) d$weight else rep(1, nrow(d))
  path <- glmnet(
    X, Surv(d$time, d$event == 1),
    family = "cox", weights = weight, offset = d$offset * case$weighted, alpha = case$l1_ratio,
    lambda = alpha * seq(3, 1, length.out = 20), standardize = TRUE, thresh = 1e-20, maxit = 1e7
  )
  beta <- unname(path$beta[, 20])
  list(alpha = alpha, columns = which(beta != 0) - 1, coefficients = beta[beta != 0])
}
write_values("wide", over_grid(fit, l1_ratio = c(1, 0.3), weighted = c(FALSE, TRUE)), "glmnet")
