# The R peers: Rscript peers.R gstat|nlme FILE. Each prints its least time and a result as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
stations <- read.csv(arguments[2])

fastest <- function(job, repeats) {
  seconds <- Inf
  for (i in seq_len(repeats)) seconds <- min(seconds, system.time(result <- job())[["elapsed"]])
  list(seconds = seconds, result = result)
}

if (arguments[1] == "gstat") {
  axis <- seq(1, 999, by = 2)
  cells <- expand.grid(x = axis, y = axis)
  model <- gstat::vgm(1, "Exp", 200, 0.1)
  timed <- fastest(function() gstat::krige(v ~ 1, ~ x + y, stations, cells, model, debug.level = 0), 2)
  rows <- seq(1, nrow(cells), by = 2503)
  sample <- paste(sprintf("%.12g", c(timed$result$var1.pred[rows], timed$result$var1.var[rows])), collapse = ",")
  cat(sprintf('{"seconds": %g, "sample": [%s]}\n', timed$seconds, sample))
} else {
  trend <- if ("c" %in% names(stations)) v ~ c else v ~ 1
  start <- c(max(dist(stations[c("x", "y")])) / 10, 0.2)
  correlation <- nlme::corExp(start, form = ~ x + y, nugget = TRUE)
  timed <- fastest(function() nlme::gls(trend, stations, correlation), if (nrow(stations) < 500) 5 else 1)
  cat(sprintf('{"seconds": %g, "log_likelihood": %.10f}\n', timed$seconds, timed$result$logLik))
}
