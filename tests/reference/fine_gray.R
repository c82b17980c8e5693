source("common.R")

fit_crr <- function(d, cause = 1, ...) {
  crr(d$time, d$event, as.matrix(d[covariates]), failcode = cause, gtol = 1e-13, maxiter = 100, ...)
}
summarise <- function(fit) {
  list(coef = unname(fit$coef), std_error = sqrt(diag(fit$var)), log_likelihood = fit$loglik)
}
risks <- function(predicted, times) t(predicted[findInterval(times, predicted[, 1]), -1])

plain_case <- function(case) {
  d <- read_data(case$data)
  fit <- fit_crr(d, case$cause)
  times <- horizons(d)[-1]
  c(summarise(fit), list(
    model = sqrt(diag(fit$invinf)), times = times,
    risk = risks(predict(fit, as.matrix(d[1:3, covariates])), times),
    baseline = cumsum(fit$bfitj)[findInterval(times, fit$uftime)]
  ))
}

groups_case <- function(case) {
  d <- read_data(case$data)
  summarise(fit_crr(d, cengroup = d$group))
}

varying_case <- function(case) {
  d <- read_data(case$data)
  varying <- as.matrix(d[c("x3", "x3")])
  fit <- fit_crr(d, cov2 = varying, tf = function(t) cbind(log(t), t))
  predicted <- predict(fit, as.matrix(d[1:3, covariates]), varying[1:3, ])
  c(summarise(fit), list(times = horizons(d)[-1], risk = risks(predicted, horizons(d)[-1])))
}

finegray_case <- function(case) {
  d <- read_data(case$data)
  d$id <- seq_len(nrow(d))
  d$shift <- if (case$offset) d$offset else 0
  if (!case$entry) d$entry <- 0
  if (!case$strata) d$stratum <- 1
  long <- finegray(Surv(entry, time, factor(event)) ~ x1 + x2 + x3 + stratum + shift + id, d, id = id, etype = "1")
  fit <- coxph(
    Surv(fgstart, fgstop, fgstatus) ~ x1 + x2 + x3 + strata(stratum) + offset(shift), long,
    weights = fgwt, cluster = id, ties = case$ties, control = tight
  )
  list(coef = unname(coef(fit)), std_error = sqrt(diag(fit$var)))
}

flags <- c(FALSE, TRUE)
write_values("fine_gray", list(
  plain = over_grid(plain_case, data = data_names, cause = 1:2),
  groups = over_grid(groups_case, data = c("tied", "untied")),
  varying = over_grid(varying_case, data = c("tied", "untied", "melanoma")),
  finegray = over_grid(
    finegray_case,
    data = c("tied", "untied"), ties = c("breslow", "efron"), entry = flags, strata = flags, offset = flags
  )
))
