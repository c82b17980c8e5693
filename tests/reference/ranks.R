# The rank of each formula's model matrix, with an intercept, on a full grid of values.
source("common.R")
grid <- expand.grid(
  a = c("p", "q", "r"), b = c("u", "v"), c = c("k", "l", "m"), x = c(1, 2, 4), z = c(1, 3, 7)
)
set.seed(1)
term <- function() paste(sample(names(grid), sample(3, 1, prob = c(2, 4, 2))), collapse = ":")
random <- replicate(150, paste(replicate(sample(4, 1), term()), collapse = " + "))
written <- c("a*b*c", "a/b", "a/b/x", "(a + b + x)^2", "b %in% a", "a*b - a", "x:a + a:b", "a + b + a:b:c")
rank_of <- function(text) qr(model.matrix(as.formula(paste("~", text)), grid))$rank
# R's coding takes x:a to cover a, and then spans less. With its missing margins spelt out, each
# term spans all the cells of its categories.
cells_of <- function(text) {
  labels <- attr(terms(as.formula(paste("~", text))), "term.labels")
  parts <- lapply(labels, function(label) model.matrix(as.formula(paste("~ 0 +", label)), grid))
  qr(cbind(1, do.call(cbind, parts)))$rank
}
cases <- lapply(unique(c(written, random)), function(text) {
  list(formula = text, rank = rank_of(text), term_by_term = cells_of(text))
})
write_values("ranks", cases, "stats")
