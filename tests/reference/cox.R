source("common.R")

plain_case <- function(case) {
  d <- read_data(case$data)
  d$id <- seq_len(nrow(d))
  fit <- coxph(Surv(time, factor(event)) ~ x1 + x2 + x3, d, id = id, ties = case$ties, control = tight)
  single <- lapply(seq_len(max(d$event)), function(cause) {
    coxph(Surv(time, event == cause) ~ x1 + x2 + x3, d, ties = case$ties, control = tight, model = TRUE)
  })
  baseline <- basehaz(single[[1]], centered = FALSE)
  result <- list(
    coef = t(sapply(single, coef)),
    std_error = t(sapply(single, function(fit) sqrt(diag(vcov(fit))))),
    log_likelihood = sapply(single, function(fit) fit$loglik[2]),
    tests = with(single[[1]], c(wald.test, score, 2 * diff(loglik))),
    aic = AIC(single[[1]]), bic = BIC(single[[1]]),
    times = horizons(d), baseline = baseline$hazard[findInterval(horizons(d), baseline$time)]
  )
  # For several causes, this version of survfit has no Efron form of the baseline.
  if (case$ties == "breslow") {
    result$states <- aperm(summary(survfit(fit, d[1:3, covariates]), horizons(d))$pstate, c(3, 2, 1))
  }
  result
}

design_case <- function(case) {
  d <- read_data(case$data)
  d$w <- if (case$weights) d$weight else 1
  d$unit <- if (case$cluster) d$cluster else seq_len(nrow(d))
  d$shift <- if (case$offset) d$offset else 0
  if (!case$entry) d$entry <- 0
  if (!case$strata) d$stratum <- 1
  fit <- coxph(
    Surv(entry, time, event == 1) ~ x1 + x2 + x3 + strata(stratum) + offset(shift), d,
    weights = w, cluster = unit, ties = case$ties, control = tight
  )
  list(
    coef = unname(coef(fit)), robust = sqrt(diag(fit$var)), model = sqrt(diag(fit$naive.var)),
    log_likelihood = fit$loglik[2], robust_score = c(fit$rscore)
  )
}

d <- read_data("tied")
d$id <- seq_len(nrow(d))
summarise <- function(fit) list(coef = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))))
split <- survSplit(Surv(entry, time, event == 1) ~ ., d, cut = c(3, 7), episode = "period", event = "status")
for (k in 1:3) split[[paste0("p", k)]] <- split$x1 * (split$period == k)
pieces <- Surv(entry, time, status) ~ p1 + p2 + p3 + x2 + x3

flags <- c(FALSE, TRUE)
write_values("cox", list(
  plain = over_grid(plain_case, data = data_names, ties = c("efron", "breslow")),
  designs = over_grid(
    design_case,
    data = "tied", ties = c("efron", "breslow"),
    entry = flags, weights = flags, strata = flags, cluster = flags, offset = flags
  ),
  piecewise = summarise(coxph(pieces, split, control = tight)),
  piecewise_robust = summarise(coxph(pieces, split, cluster = cluster, weights = weight, control = tight)),
  log_time = summarise(coxph(
    Surv(time, event == 1) ~ x1 + tt(x1) + x2 + x3, d,
    tt = function(x, t, ...) x * log(t), control = tight
  )),
  subjects = summarise(coxph(
    Surv(entry, time, status) ~ I(x1 * period) + x2, split,
    cluster = id, control = tight
  )),
  matched = summarise(coxph(Surv(time, event == 1) ~ x1 + x2 + strata((id - 1) %/% 4), d, control = tight)),
  formula = summarise(coxph(
    Surv(time, event == 1) ~ splines::bs(x3, df = 4) + relevel(factor(group), "b") * x1, d,
    control = tight
  ))
))
