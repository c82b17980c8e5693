source("common.R")
suppressPackageStartupMessages({
  library(prodlim)
  library(riskRegression)
})

risk_case <- function(case) {
  d <- read_data(case$data)
  formula <- if (case$strata) Hist(time, event) ~ x1 + x3 + strata(x2) else Hist(time, event) ~ x1 + x2 + x3
  fit <- CSC(formula, d, ties = case$ties, control = tight)
  times <- horizons(d)[3:4]
  risk <- function(...) predict(fit, d[1:3, ], times, cause = 1, product.limit = TRUE, ...)
  predicted <- risk(se = TRUE)
  list(
    times = times, landmark = horizons(d)[2] + 0.25, estimate = predicted$absRisk,
    std_error = predicted$absRisk.se, low = predicted$absRisk.lower,
    conditional = risk(landmark = horizons(d)[2] + 0.25)$absRisk
  )
}

write_values(
  "risks",
  over_grid(risk_case, data = c(data_names, "untied"), ties = c("efron", "breslow"), strata = c(FALSE, TRUE)),
  c("survival", "riskRegression")
)
