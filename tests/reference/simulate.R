# Three causes with delayed entry, on continuous times (exact) and on a dozen tied ones (time).
set.seed(20261220)
n <- 400
d <- data.frame(
  x1 = round(rnorm(n), 3), x2 = rbinom(n, 1, 0.4), x3 = round(runif(n, 20, 80), 1),
  group = sample(c("a", "b", "c"), n, TRUE), stratum = sample(1:3, n, TRUE),
  cluster = sample(1:60, n, TRUE), weight = round(runif(n, 0.3, 2.5), 2),
  offset = round(rnorm(n, 0, 0.3), 3)
)
latent <- cbind(
  pmin(runif(n, 0, ifelse(d$group == "a", 16, 24)), runif(n, 11, 12)),
  rexp(n, 0.06 * exp(0.5 * d$x1 - 0.4 * d$x2)),
  rexp(n, 0.04 * exp(0.02 * (d$x3 - 50) + 0.3 * d$x2)),
  rexp(n, 0.025)
)
d$event <- apply(latent, 1, which.min) - 1
d$exact <- round(apply(latent, 1, min), 6)
d$exact_entry <- round(rbinom(n, 1, 0.5) * runif(n) * d$exact, 6)
d$time <- ceiling(d$exact)
d$entry <- floor(d$exact_entry)
write.csv(d, "simulated.csv", row.names = FALSE, quote = FALSE)

# A reversible model on whole times, with delayed entry and mixed starting states.
rates <- rbind(c(0, 0.25, 0.05, 0.03), c(0.2, 0, 0.15, 0.08), c(0.05, 0.1, 0, 0.2))
walk <- function(subject) {
  time <- rbinom(1, 1, 0.3) * sample(1:5, 1)
  end <- time + sample(2:15, 1)
  state <- sample(1:3, 1, prob = c(6, 3, 1))
  weight <- round(runif(1, 0.3, 2.5), 2)
  stays <- NULL
  while (state < 4 && time < end) {
    stop <- time + ceiling(rexp(1, sum(rates[state, ])))
    target <- if (stop > end) 0 else sample(1:4, 1, prob = rates[state, ])
    stays <- rbind(stays, data.frame(subject, start = time, stop = min(stop, end), from_state = state, to_state = target, weight))
    time <- stop
    state <- target
  }
  stays
}
write.csv(do.call(rbind, lapply(1:250, walk)), "reversible.csv", row.names = FALSE, quote = FALSE)
