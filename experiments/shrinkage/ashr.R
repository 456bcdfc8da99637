# Rscript ashr.R IN OUT MODE NULLS INTERVALS
# IN has the columns set, y and se. OUT gets each row's posterior mean and 90% interval.
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
mode <- if (arguments[3] == "None") "estimate" else as.numeric(arguments[3])
nulls <- arguments[4] == "True"

shrink <- function(own) {
  fit <- ashr::ash(
    own$y, own$se,
    mixcompdist = "halfuniform", mode = mode, pointmass = nulls, prior = "uniform"
  )
  ends <- switch(arguments[5],
    ashci = ashr::ashci(fit, level = 0.9, betaindex = seq_len(nrow(own)), trace = FALSE),
    sample = t(apply(ashr::get_post_sample(fit, 1000), 2, quantile, c(0.05, 0.95), names = FALSE))
  )
  data.frame(mean = ashr::get_pm(fit), low = ends[, 1], high = ends[, 2])
}

set.seed(0)
write.csv(do.call(rbind, lapply(split(rows, rows$set), shrink)), arguments[2], row.names = FALSE)
