# Cox models on five made-up imputations of x1 and group, pooled by mice; and its Nelson-Aalen sums.
source("common.R")
d <- read_data("bmt")
gaps <- seq(2, nrow(d), by = 3)
imputations <- lapply(1:5, function(at) {
  donors <- (gaps * (at + 2) + at) %% nrow(d) + 1
  d[gaps, c("x1", "group")] <- d[donors, c("x1", "group")]
  d
})
fit <- function(right) {
  mice::as.mira(lapply(imputations, function(own) {
    coxph(as.formula(paste("Surv(time, event == 1) ~", right)), own, control = tight)
  }))
}
full <- fit("x1 + x2 + factor(group)")
pooled <- mice::pool(full)
table <- summary(pooled, "all", conf.int = TRUE)
joint <- function(smaller, df) as.list(mice::D1(full, fit(smaller), dfcom = df)$result[1, 1:4])
untied <- transform(read_data("untied"), first = as.integer(event == 1))
write_values("pooling", list(
  estimate = table$estimate, std_error = table$std.error, df = table$df, p_value = table$p.value,
  fmi = table$fmi, conf_low = table[["2.5 %"]],
  group = joint("x1 + x2", pooled$glanced$nevent[1] - 4),
  hazard = mice::nelsonaalen(untied, time, first)[1:20]
), c("survival", "mice", "mitml"))
