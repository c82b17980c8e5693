library(mets)

fine_gray <- function(data) {
  frame <- data.frame(data$X, time = data$time, event = data$event)
  formula <- reformulate(colnames(data$X), response = quote(Event(time, event)))
  function() {
    # Without propodds = NULL this is a logit model.
    fit <- cifreg(formula, data = frame, cause = 1, propodds = NULL)
    list(estimate = fit$coef, std_error = fit$se.coef)
  }
}
