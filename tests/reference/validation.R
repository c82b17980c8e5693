source("common.R")
suppressPackageStartupMessages({
  library(prodlim)
  library(riskRegression)
})

score_case <- function(case) {
  d <- read_data("untied")
  # With a third cause, Score's standard error of the AUC changes, although the AUC does not.
  d$event <- pmin(d$event, 2)
  times <- c(3, 7)
  risks <- list(
    old = plogis(outer(0.3 * d$x1 + 0.01 * d$x3, c(-2.5, -1.5), "+")),
    new = plogis(outer(0.5 * d$x1 - 0.4 * d$x2, c(-1.8, -1), "+"))
  )
  formula <- if (case$censoring == "cox") Hist(time, event) ~ x1 + x3 else Hist(time, event) ~ 1
  scored <- Score(risks, formula, d, times = times, cause = 1, summary = "ipa", cens.model = case$censoring)
  brier <- scored$Brier$score[scored$Brier$score$model != "Null model", ]
  paired <- scored$Brier$contrasts[scored$Brier$contrasts$reference == "old", ]
  list(
    times = times, auc = scored$AUC$score$AUC, auc_std_error = scored$AUC$score$se,
    brier_score = brier$Brier, brier_score_std_error = brier$se, ipa = brier$IPA,
    auc_difference = scored$AUC$contrasts$se, brier_score_difference = paired$se
  )
}

check_case <- function(case) {
  d <- read_data(case$data)
  if (!case$design) d <- transform(d, entry = 0, stratum = 1)
  fit <- coxph(
    Surv(entry, time, event == 1) ~ x1 + group + x3 + strata(stratum), d,
    ties = case$ties, control = tight, x = TRUE
  )
  tests <- sapply(c("km", "rank", "identity", "log"), function(g) unname(cox.zph(fit, g)$table[, "chisq"]), simplify = FALSE)
  events <- which(d$event == 1)
  schoenfeld <- residuals(fit, "schoenfeld")[order(order(d$stratum[events], d$time[events])), ]
  list(
    tests = tests, martingale = unname(residuals(fit)[1:20]), schoenfeld = unname(schoenfeld[1:10, ]),
    score = unname(residuals(fit, "score")[1:10, ]), dfbeta = unname(residuals(fit, "dfbeta")[1:10, ]),
    concordance = unname(fit$concordance["concordance"])
  )
}

write_values("validation", list(
  score = over_grid(score_case, censoring = c("km", "cox")),
  checks = over_grid(check_case, data = c("tied", "untied"), ties = c("efron", "breslow"), design = c(FALSE, TRUE))
), c("survival", "riskRegression"))
