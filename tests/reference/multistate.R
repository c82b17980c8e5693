source("common.R")
library(etm)

quartiles <- function(d) unname(quantile(d$stop, c(0.2, 0.5, 0.8), type = 1))

survfit_case <- function(case) {
  d <- read_data(case$data)
  states <- seq_len(max(d$to_state))
  d$w <- if (case$weights) d$weight else 1
  fit <- survfit(
    Surv(start, stop, factor(to_state, c(0, states))) ~ 1, d,
    id = subject, istate = factor(from_state, states), weights = w,
    influence = TRUE # Without it, the error of the starting distribution is left out.
  )
  order <- match(states, fit$states)
  at <- summary(fit, quartiles(d), rmean = quartiles(d)[3])
  list(
    times = quartiles(d), estimate = t(at$pstate[, order]), std_error = t(at$std.err[, order]),
    time_in_state = unname(at$table[order, "rmean"])
  )
}

etm_case <- function(case) {
  d <- read_data(case$data)
  states <- seq_len(max(d$to_state))
  possible <- unclass(table(factor(d$from_state, states), factor(d$to_state, states))) > 0
  stays <- with(d, data.frame(id = subject, entry = start, exit = stop, from = from_state, to = to_state))
  span <- quartiles(d)[c(1, 3)]
  fit <- etm(stays, as.character(states), unname(possible), "0", s = span[1], t = span[2], covariance = FALSE)
  list(s = span[1], t = span[2], matrix = unname(fit$est[, , dim(fit$est)[3]]))
}

names <- c("ebmt4", "myeloid", "reversible")
write_values("multistate", list(
  survfit = over_grid(survfit_case, data = names, weights = c(FALSE, TRUE)),
  etm = over_grid(etm_case, data = names)
), c("survival", "etm"))
