source("common.R")

# The log ratios of some weights on a fit's coefficients, and Wald's test that they are all 0.
combined <- function(fit, weights) {
  variance <- weights %*% fit$var %*% t(weights)
  estimate <- c(weights %*% fit$coef)
  list(estimate = I(estimate), std_error = I(sqrt(diag(variance))))
}
wald <- function(fit, columns) c(fit$coef[columns] %*% solve(fit$var[columns, columns], fit$coef[columns]))

d <- read_data("tied")
fit_to <- function(model, x) {
  if (model == "crr") {
    return(crr(d$time, d$event, x, failcode = 1, gtol = 1e-12))
  }
  y <- Surv(if (model == "design") d$entry else 0 * d$time, d$time, d$event == 1)
  fit <- if (model == "design") {
    coxph(y ~ x + strata(stratum), d, weights = weight, cluster = cluster, control = tight)
  } else {
    coxph(y ~ x, control = tight)
  }
  list(coef = unname(coef(fit)), var = fit$var, log_likelihood = fit$loglik[2])
}

# A restricted cubic spline in truncated powers, whose first column is the straight line.
knots <- c(35, 45, 55, 65)
spline <- function(x) {
  cube <- function(at) pmax(x - knots[at], 0)^3
  bend <- function(at) {
    cube(at) - (cube(3) * (knots[4] - knots[at]) - cube(4) * (knots[3] - knots[at])) / (knots[4] - knots[3])
  }
  cbind(x, bend(1) / 900, bend(2) / 900)
}

spline_case <- function(case) {
  fit <- fit_to(case$model, cbind(spline(d$x3), d$x1))
  line <- fit_to(case$model, cbind(d$x3, d$x1))
  ratios <- combined(fit, cbind(spline(c(30, 42, 60, 70)) - spline(rep(50, 4)), 0))
  result <- c(ratios, linearity = wald(fit, 2:3))
  if (case$model == "cox") result$likelihood_ratio <- 2 * (fit$log_likelihood - line$log_likelihood)
  result
}

subgroup_case <- function(case) {
  d$exposed <- d[[case$exposure]]
  fit <- fit_to(case$model, model.matrix(~ x3 + group + exposed + exposed:group, d)[, -1])
  within <- combined(fit, cbind(0, 0, 0, 1, c(0, 1, 0), c(0, 0, 1)))
  c(within, interaction = wald(fit, 5:6))
}

models <- c("cox", "design", "crr")
write_values("effects", list(
  splines = over_grid(spline_case, model = models),
  subgroups = over_grid(subgroup_case, model = models, exposure = c("x1", "x2"))
))
