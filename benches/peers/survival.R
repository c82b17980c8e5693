library(survival)

cox <- function(data) {
  function() {
    fit <- coxph(Surv(data$time, data$event == 1) ~ data$X, ties = "efron")
    list(estimate = coef(fit), std_error = sqrt(diag(vcov(fit))))
  }
}

multistate <- function(data) {
  d <- setNames(as.data.frame(data$stays), c("subject", "start", "stop", "from", "to"))
  function() {
    fit <- survfit(Surv(start, stop, factor(to, 0:5)) ~ 1, d, id = subject, istate = factor(from, 1:5))
    at <- summary(fit, data$horizons)
    order <- match(1:5, fit$states)
    list(estimate = at$pstate[, order], std_error = at$std.err[, order])
  }
}

paper_cox_log_time <- function(data) {
  d <- data.frame(data$X, time = data$time, status = data$event == 1)
  model <- reformulate(c(colnames(data$X), "tt(x1)"), quote(Surv(time, status)))
  function() {
    fit <- coxph(model, d, tt = function(x, t, ...) x * log(t))
    list(estimate = coef(fit), std_error = sqrt(diag(vcov(fit))))
  }
}
