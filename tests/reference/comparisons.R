source("common.R")

test_case <- function(case) {
  d <- read_data(case$data)
  d$layer <- if (case$strata) d$x1 > median(d$x1) else 1
  log_rank <- sapply(seq_len(max(d$event)), function(cause) {
    survdiff(Surv(time, event == cause) ~ group + strata(layer), d)$chisq
  })
  tests <- cuminc(d$time, d$event, d$group, d$layer, rho = case$rho)$Tests
  list(gray = unname(tests[, "stat"]), df = unname(tests[, "df"]), log_rank = log_rank)
}

time_lost_case <- function(case) {
  d <- read_data(case$data)
  horizon <- horizons(d)[4] + 0.5
  fit <- survfit(Surv(time, factor(event)) ~ 1, d, influence = TRUE)
  width <- diff(pmin(c(fit$time, Inf), horizon))
  influence <- apply(fit$influence.pstate[, -1, -1], c(1, 3), function(values) sum(values * width))
  list(
    horizon = horizon, estimate = unname(summary(fit, rmean = horizon)$table[-1, "rmean"]),
    std_error = unname(sqrt(colSums(influence^2)))
  )
}

composite <- survfit(Surv(time, event > 0) ~ 1, read_data("melanoma"), conf.type = "plain")
write_values("comparisons", list(
  tests = over_grid(test_case, data = c(data_names, "untied"), strata = c(FALSE, TRUE), rho = c(0, 1, -0.5)),
  time_lost = over_grid(time_lost_case, data = data_names),
  quantiles = lapply(quantile(composite, c(0.1, 0.25, 0.4)), unname)
))
