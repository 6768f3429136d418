# One R contestant: Rscript peers.R NAME FILE ROWS. Prints seconds, peak bytes, then its answer.
suppressMessages({ library(timereg); library(mets) })
arguments <- commandArgs(TRUE)
rows <- as.integer(arguments[3])
d <- as.data.frame(matrix(readBin(arguments[2], "double", rows * 13), rows))
z <- paste0("z", 1:10)
names(d) <- c("time", "event", "cause", z)
model <- function(varying) {
  as.formula(paste("Surv(time, event) ~", paste(ifelse(1:10 <= varying, z, sprintf("const(%s)", z)), collapse = "+")))
}
contestants <- list(
  timereg_lin_ying = function() {
    fit <- aalen(model(0), d, robust = 0, n.sim = 0)
    c(fit$gamma, sqrt(diag(fit$var.gamma)))
  },
  mets_robust = function() {
    fit <- aalenMets(model(10), d)
    c(coef(fit), sqrt(diag(vcov(fit))))
  },
  # The default call: robust errors and 1,000 resamples. It pools subjects into 1,000 clusters to
  # save time, so only its coefficients can be compared.
  timereg_partly = function() c(aalen(model(2), d, max.time = 1.5)$gamma),
  timereg_aalen = function() {
    curves <- aalen(model(10), d, robust = 0, n.sim = 0)$cum
    curves[max(which(curves[, 1] <= 1)), -1]
  },
  survival_aalen_r = function() {
    fit <- aareg(model(10), d)
    colSums(fit$coefficient[fit$times <= 1, ])
  }
)
kilobytes <- function(field) as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
invisible(gc())
cat("5", file = "/proc/self/clear_refs")
before <- kilobytes("VmRSS")
run <- function() system.time(answer <<- contestants[[arguments[1]]]())[["elapsed"]]
times <- run()
memory <- 1024 * (kilobytes("VmHWM") - before)
while (length(times) < 25 && sum(times) < 3) times <- c(times, run())
cat("\n", format(c(min(times), memory, answer), digits = 15), "\n")
