# The Cox lasso path of benches/wide.py, on the files that it writes to a folder.
suppressPackageStartupMessages({
  library(glmnet)
  library(survival)
})
folder <- commandArgs(TRUE)[1]
read <- function(name, what = "double", size = 8) {
  file <- file.path(folder, name)
  readBin(file, what, file.size(file) / size, size)
}
y <- Surv(read("time"), read("event"))
X <- as.double(read("X", "raw", 1))
dim(X) <- c(nrow(y), length(X) / nrow(y))
seconds <- system.time(fit <- glmnet(X, y, family = "cox", lambda = read("alphas")))[["elapsed"]]
writeBin(c(seconds, as.double(fit$beta[, ncol(fit$beta)])), file.path(folder, "result"))
