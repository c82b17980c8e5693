library(fastcmprsk)

# Its only standard errors come from a bootstrap, which is left out.
fine_gray <- function(data) {
  time <- data$time
  event <- data$event
  X <- data$X
  function() list(estimate = fastCrr(Crisk(time, event) ~ X, variance = FALSE)$coef)
}
