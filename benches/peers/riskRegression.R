library(survival)
library(prodlim)
library(riskRegression)

adjusted <- function(estimator) {
  function(data) {
    d <- data.frame(data$X[, -11], arm = factor(data$group), time = data$time, event = data$event)
    confounders <- colnames(data$X)[-11]
    model <- function(response, terms = c("arm", confounders)) reformulate(terms, str2lang(response))
    function() {
      weighted <- estimator != "GFORMULA"
      fit <- ate(
        event = if (estimator == "IPTW") c("time", "event") else do.call(CSC, list(model("Hist(time, event)"), d)),
        treatment = if (weighted) glm(model("arm", confounders), binomial, d) else "arm",
        censor = if (weighted) do.call(coxph, list(model("Surv(time, event == 0)"), d, x = TRUE)),
        data = d, times = data$horizons[c(1, 3, 5, 7, 9)], cause = 1, estimator = estimator, verbose = FALSE
      )
      risks <- fit$meanRisk[order(fit$meanRisk$treatment, fit$meanRisk$time), ]
      list(estimate = risks$estimate, std_error = risks$se)
    }
  }
}

g_formula <- adjusted("GFORMULA")
iptw <- adjusted("IPTW")
aipw <- adjusted("AIPTW")
