library(survival)
library(prodlim)
library(riskRegression)

registry <- function(data) data.frame(data$X[, -11])

# The confounders that `paper_frame` in workload.py makes from the same columns.
paper <- function(data) {
  X <- data$X
  stage <- factor(findInterval(X[, 10], c(-0.6, 0.2, 1)))
  data.frame(age = 62 + 11 * X[, 1], bmi = 27 + 4 * X[, 2], sex = factor(X[, 12]), stage = stage)
}

risks <- function(fit) fit$meanRisk[order(fit$meanRisk$treatment, fit$meanRisk$time), ]
differences <- function(fit) fit$diffRisk

adjusted <- function(estimator, covariates = registry, result = risks) {
  function(data) {
    confounders <- colnames(covariates(data))
    d <- data.frame(covariates(data), arm = factor(data$group), time = data$time, event = data$event)
    model <- function(response, terms = c("arm", confounders)) reformulate(terms, str2lang(response))
    function() {
      weighted <- estimator != "GFORMULA"
      table <- result(ate(
        event = if (estimator == "IPTW") c("time", "event") else do.call(CSC, list(model("Hist(time, event)"), d)),
        treatment = if (weighted) glm(model("arm", confounders), binomial, d) else "arm",
        censor = if (weighted) do.call(coxph, list(model("Surv(time, event == 0)"), d, x = TRUE)),
        data = d, times = data$horizons[c(1, 3, 5, 7, 9)], cause = 1, estimator = estimator, verbose = FALSE
      ))
      list(estimate = table$estimate, std_error = table$se)
    }
  }
}

g_formula <- adjusted("GFORMULA")
iptw <- adjusted("IPTW")
aipw <- adjusted("AIPTW")
paper_g_formula <- adjusted("GFORMULA", paper, differences)
paper_aipw <- adjusted("AIPTW", paper, differences)

predicted <- function(horizons, se) {
  function(data) {
    d <- data.frame(data$X, time = data$time, event = data$event)
    fit <- do.call(CSC, list(reformulate(colnames(data$X), quote(Hist(time, event))), d))
    function() {
      found <- predict(fit, d, data$horizons[horizons], cause = 1, se = se, product.limit = FALSE)
      list(estimate = found$absRisk[1, ], std_error = found$absRisk.se[1, ])
    }
  }
}

paper_cox_predict <- predicted(c(1, 3, 5, 7, 9), se = FALSE)
paper_cox_predict_errors <- predicted(c(3, 5, 7), se = TRUE)
