# Evaluates one line of standard input at a time, and answers each with an empty line.
suppressMessages(library(glmnet))
folder <- commandArgs(trailingOnly = TRUE)[1]

read_array <- function(name, what = "double") {
  path <- file.path(folder, name)
  readBin(path, what, file.size(path) / if (what == "double") 8 else 4)
}

read_design <- function(shape, sparse) {
  if (!sparse) return(matrix(read_array("data"), shape[1], shape[2]))
  sparseMatrix(
    i = read_array("indices", "integer"), p = read_array("indptr", "integer"),
    x = read_array("data"), dims = shape, index1 = FALSE
  )
}

# A family object for 1 < power < 2, with a logarithmic link.
tweedie <- function(power) {
  a <- 2 - power
  b <- power - 1
  family <- quasipoisson()
  family$family <- "Tweedie"
  family$variance <- function(mu) mu^power
  family$dev.resids <- function(y, mu, wt) 2 * wt * (mu^a / a + y * mu^-b / b - y^a / (a * b))
  family
}

# glmnet has no threads, but it can give folds to processes.
use_cores <- function(cores) {
  available <- cores > 1 && requireNamespace("doMC", quietly = TRUE)
  if (available) doMC::registerDoMC(cores)
  available
}

# Writes outputs x (intercept and features) x alphas, the last index running fastest.
write_models <- function(fit, last_only) {
  chosen <- NULL
  if (inherits(fit, "cv.glmnet")) {
    chosen <- fit$index["min", 1]
    fit <- fit$glmnet.fit
  }
  n <- length(fit$lambda)
  kept <- if (!is.null(chosen)) chosen else if (last_only) n else seq_len(n)
  betas <- if (is.list(fit$beta)) fit$beta else list(fit$beta)
  intercepts <- matrix(if (is.null(fit$a0)) numeric(n) else fit$a0, nrow = length(betas))
  models <- lapply(seq_along(betas), function(k) {
    t(rbind(intercepts[k, kept], as.matrix(betas[[k]][, kept, drop = FALSE])))
  })
  writeBin(as.double(unlist(models)), file.path(folder, "models"))
  writeBin(as.double(chosen), file.path(folder, "chosen"))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  eval(parse(text = line))
  cat("\n")
  flush(stdout())
}
