library(survival)

cox <- function(data) {
  function() {
    fit <- coxph(Surv(data$time, data$event == 1) ~ data$X, ties = "efron")
    list(estimate = coef(fit), std_error = sqrt(diag(vcov(fit))))
  }
}
