library(cmprsk)

fine_gray <- function(data) {
  function() {
    fit <- crr(data$time, data$event, data$X, failcode = 1, cencode = 0)
    list(estimate = fit$coef, std_error = sqrt(diag(fit$var)))
  }
}

aalen_johansen <- function(data) {
  function() {
    curves <- timepoints(cuminc(data$time, data$event), data$horizons)
    list(estimate = t(curves$est), std_error = sqrt(t(curves$var)))
  }
}

# cmprsk gives Gray's test only together with each group's curves.
gray <- function(data) {
  function() list(estimate = cuminc(data$time, data$event, data$group)$Tests[, "stat"])
}

paper_fine_gray_log_time <- function(data) {
  function() {
    fit <- crr(data$time, data$event, data$X, cov2 = data$group, tf = log, failcode = 1, cencode = 0)
    list(estimate = fit$coef, std_error = sqrt(diag(fit$var)))
  }
}
