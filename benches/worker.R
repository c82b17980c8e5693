# Run one job of one R package, with the request and reply of worker.py.

read_workload <- function(request) {
  read <- function(name) {
    file <- file.path(request$data, name)
    readBin(file, "double", file.size(file) / 8)
  }
  X <- read("X_by_column")
  dim(X) <- c(request$rows, length(X) / request$rows)
  colnames(X) <- paste0("x", seq_len(ncol(X)))
  list(
    X = X, time = read("time"), event = as.integer(read("event")),
    group = as.integer(read("group")), horizons = read("horizons"),
    stays = matrix(read("stays"), ncol = 5, byrow = TRUE)
  )
}

head_of <- function(data, rows) {
  keep <- seq_len(rows)
  list(
    X = data$X[keep, ], time = data$time[keep], event = data$event[keep],
    group = data$group[keep], horizons = data$horizons, stays = data$stays[data$stays[, 1] < rows, ]
  )
}

status_bytes <- function(field) {
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  1024 * as.numeric(gsub("[^0-9]", "", line))
}

# Starts a measurement and returns the resident size that it starts from; NA without glibc.
reset_peak <- function() {
  gc()
  tryCatch(
    {
      # Heap that is freed but still resident would be reused without raising the peak. .C passes
      # a pointer, which malloc_trim takes as the amount to leave at the very top of the heap;
      # free() trims that part itself.
      libc <- grep("/libc[.-][^/]*$", readLines("/proc/self/maps"), value = TRUE)[1]
      .C(getNativeSymbolInfo("malloc_trim", dyn.load(sub("^[^/]*", "", libc))), 0L)
      cat("5", file = "/proc/self/clear_refs")
      status_bytes("^VmRSS:")
    },
    condition = function(condition) NA
  )
}

measure <- function(prepare, request) {
  data <- read_workload(request)
  prepare(head_of(data, request$warm_up_rows))()
  call <- prepare(data)
  runs <- peaks <- numeric()
  for (run in seq_len(request$repeats)) {
    resident <- reset_peak()
    start <- Sys.time()
    estimates <- call()
    runs[run] <- as.numeric(Sys.time() - start, units = "secs")
    peaks[run] <- if (is.na(resident)) NA else max(status_bytes("^VmHWM:") - resident, 0)
    if (min(runs) > request$slow_seconds) break
  }
  list(
    status = "ok", runs = I(runs), peak_bytes = peaks[1],
    estimate = I(as.numeric(estimates$estimate)), std_error = I(as.numeric(estimates$std_error))
  )
}

main <- function(request_file) {
  request <- jsonlite::read_json(request_file)
  send <- function(reply) {
    jsonlite::write_json(reply, request$reply, auto_unbox = TRUE, digits = NA, na = "null")
  }
  if (!nzchar(system.file(package = request$package))) {
    return(send(list(status = "not installed")))
  }
  reply <- list(version = utils::packageDescription(request$package)$Version)
  send(reply)
  outcome <- tryCatch(
    {
      adapter <- new.env()
      suppressPackageStartupMessages(sys.source(request$adapter, adapter))
      measure(get(request[["function"]], adapter, inherits = FALSE), request)
    },
    error = function(error) {
      detail <- conditionMessage(error)
      exhausted <- grepl("cannot allocate|bad_alloc", detail)
      list(status = if (exhausted) "out of memory" else "failed", detail = detail)
    }
  )
  send(c(reply, outcome))
}

main(commandArgs(trailingOnly = TRUE)[1])
