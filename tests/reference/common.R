# Shared by the scripts that make reference values; run them through make.py.
suppressPackageStartupMessages({
  library(survival)
  library(cmprsk)
})
read_data <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
data_names <- c("mgus2", "melanoma", "bmt", "tied")
covariates <- c("x1", "x2", "x3")
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-15, iter.max = 100)
horizons <- function(d) unname(quantile(d$time, c(0.1, 0.3, 0.5, 0.7), type = 1))

# A list of cases, one for each combination of the options, with what `compute` returns.
over_grid <- function(compute, ...) {
  grid <- expand.grid(..., stringsAsFactors = FALSE)
  lapply(seq_len(nrow(grid)), function(at) {
    case <- as.list(grid[at, , drop = FALSE])
    c(case, compute(case))
  })
}

write_values <- function(name, values, packages = c("survival", "cmprsk")) {
  versions <- sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE)
  json <- jsonlite::toJSON(
    list(R = format(getRversion()), packages = versions, values = values),
    digits = I(15), auto_unbox = TRUE, na = "null"
  )
  writeLines(gsub("},{", "},\n{", json, fixed = TRUE), paste0(name, ".json"))
}
