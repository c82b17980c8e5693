source("common.R")
suppressPackageStartupMessages({
  library(prodlim)
  library(riskRegression)
})

ate_case <- function(case) {
  d <- read_data(case$data)
  d$arm <- factor(d$x2)
  times <- horizons(d)[2:3]
  fit <- ate(
    event = CSC(Hist(time, event) ~ arm + x1 + x3, d, control = tight),
    treatment = glm(arm ~ x1 + x3, binomial, d, control = glm.control(1e-13)),
    censor = coxph(Surv(time, event == 0) ~ arm + x1 + x3, d, x = TRUE, ties = "breslow", control = tight),
    data = d, times = times, cause = 1, estimator = c("GFORMULA", "IPTW", "AIPTW"),
    product.limit = FALSE, verbose = FALSE
  )
  risks <- fit$meanRisk[fit$meanRisk$estimator == case$estimator, ]
  risks <- risks[order(risks$treatment, risks$time), ]
  list(
    times = times, estimate = risks$estimate, std_error = risks$se,
    difference_std_error = fit$diffRisk$se[fit$diffRisk$estimator == case$estimator]
  )
}

g_formula_case <- function(case) {
  d <- read_data(case$data)
  d$arm <- factor(d$group)
  times <- horizons(d)[2:3]
  fit <- ate(
    CSC(Hist(time, event) ~ arm * x1 + x3, d, control = tight), "arm",
    data = d, times = times, cause = 1, verbose = FALSE
  )
  risks <- fit$meanRisk[order(fit$meanRisk$treatment, fit$meanRisk$time), ]
  list(times = times, estimate = risks$estimate, std_error = risks$se)
}

pseudo_case <- function(case) {
  d <<- read_data(case$data)
  fit <- survfit(Surv(time, factor(event)) ~ 1, d)
  times <- horizons(d)[3:4] + 0.25
  list(
    times = times, risk = unname(pseudo(fit, times, "pstate")[1:25, , 2]),
    time_lost = unname(pseudo(fit, times, "sojourn")[1:25, , 2])
  )
}

write_values("adjusted", list(
  ate = over_grid(ate_case, data = "untied", estimator = c("GFORMULA", "IPTW", "AIPTW")),
  g_formula = over_grid(g_formula_case, data = c("untied", "melanoma", "bmt", "mgus2")),
  pseudo = over_grid(pseudo_case, data = c("tied", "melanoma"))
), c("survival", "riskRegression"))
