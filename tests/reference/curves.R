source("common.R")

cuminc_case <- function(case) {
  d <- read_data(case$data)
  times <- sort(unique(c(horizons(d), quantile(d$time, seq(0, 1, 0.1), type = 1))))
  # Rows are ordered by cause, then group.
  at <- timepoints(cuminc(d$time, d$event, d$group), times)
  list(times = times, estimate = unname(at$est), variance = unname(at$var))
}

survfit_case <- function(case) {
  d <- read_data(case$data)
  d$id <- seq_len(nrow(d))
  d$w <- if (case$weights) d$weight else 1
  d$unit <- if (case$cluster) d$cluster else d$id
  if (!case$entry) d$entry <- 0
  times <- c(3, 5, 8, 10)
  if (case$landmark) d <- transform(d[d$time > 2, ], entry = pmax(entry, 2))
  fit <- survfit(Surv(entry, time, factor(event)) ~ 1, d, id = id, weights = w, influence = TRUE)
  km <- survfit(Surv(entry, time, event == 1) ~ 1, d, id = id, weights = w, cluster = unit, robust = TRUE)
  at <- summary(fit, times)
  net <- summary(km, times)
  # With several causes survfit ignores `cluster`, so its influence values are summed here.
  influence <- fit$influence.pstate[, 1 + findInterval(times, fit$time), ] * d$w
  clustered <- apply(influence, 3:2, function(values) sqrt(sum(rowsum(values, d$unit)^2)))
  if (!case$cluster) stopifnot(all.equal(unname(clustered), unname(t(at$std.err))))
  list(
    times = times, estimate = t(at$pstate), std_error = unname(clustered),
    net = 1 - net$surv, net_std_error = net$std.err
  )
}

limits_case <- function(case) {
  fit <- survfit(Surv(time, event > 0) ~ 1, read_data("bmt"), conf.type = case$type, conf.int = 0.9)
  at <- summary(fit, c(100, 365, 1000))
  list(times = at$time, estimate = at$surv, std_error = at$std.err, low = at$lower, high = at$upper)
}

flags <- c(FALSE, TRUE)
mgus <- read_data("mgus2")
write_values("curves", list(
  cuminc = over_grid(cuminc_case, data = data_names),
  survfit = over_grid(
    survfit_case,
    data = c("tied", "untied"), entry = flags, weights = flags, cluster = flags, landmark = flags
  ),
  limits = over_grid(limits_case, type = c("log-log", "log", "logit", "plain")),
  median_follow_up = unname(quantile(survfit(Surv(time, event == 0) ~ 1, mgus), 0.5)$quantile)
))
