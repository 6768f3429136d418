# Reference figures for CoxAalen, offset(), aalen_test and split_follow_up. Run from the root:
#   Rscript tests/reference/cox_aalen.R
# It needs Debian's r-cran-survival, r-cran-timereg, r-cran-kmsurv and r-cran-jsonlite.
#
# trace.csv and retinopathy.csv are described in least_squares.R. larynx.csv is KMsurv's `larynx`,
# from Kardaun (1983), which Klein and Moeschberger analyse in their chapter 10.
suppressMessages(library(timereg))
trace <- read.csv("tests/reference/trace.csv")
trace <- transform(trace, old = (age - 67) / 10, rate = exp((age - 100) / 11), id = seq_along(age),
                   w = 1 + sex + diabetes / 2)
trace$family <- (trace$id - 1) %/% 3 + 1
eyes <- read.csv("tests/reference/retinopathy.csv")
data(larynx, package = "KMsurv")
write.csv(larynx[c("time", "delta", "stage", "age")], "tests/reference/larynx.csv", row.names = FALSE, quote = FALSE)

part <- function(m, rows) unname(m[rows, -1, drop = FALSE])
curves <- function(fit) {
  rows <- unique(round(seq(2, nrow(fit$cum) - 1, length.out = 10)))
  list(coef = c(fit$gamma), se = sqrt(diag(fit$var.gamma)), robust_se = sqrt(diag(fit$robvar.gamma)),
       iid_se = if (!is.null(fit$gamma.iid)) sqrt(colSums(fit$gamma.iid^2)),
       times = fit$cum[rows, 1], cum = part(fit$cum, rows), cum_se = sqrt(part(fit$var.cum, rows)),
       cum_robust_se = if (nrow(fit$robvar.cum) == nrow(fit$cum)) sqrt(part(fit$robvar.cum, rows)))
}
# max.clust and max.timepoint.sim = NULL stop timereg from pooling subjects and times.
cox_aalen <- function(formula, data, ...)
  do.call(cox.aalen, list(formula, data, max.clust = NULL, max.timepoint.sim = NULL, n.sim = 0, ...))
mixed <- Surv(time, dead) ~ chf + wmi + prop(old) + prop(sex) + prop(diabetes)
fit <- cox_aalen(mixed, trace, max.time = 7)
new <- data.frame(chf = c(0, 1), wmi = c(1.8, 1.2), old = c(-1, 1), sex = c(1, 0), diabetes = c(0, 1))
times <- fit$cum[c(30, 90, 150), 1]
predicted <- predict(fit, new, times = times, n.sim = 0, uniform = FALSE)

tests <- function(fit, ...) {
  table <- summary(fit, ...)
  list(table = as.data.frame(table$table), chisq = c(table$chisq))
}
three <- Surv(time, dead) ~ chf + wmi + old
cox <- function(ties) {
  fit <- coxph(Surv(time, status) ~ treat + offset(agedx / 30) + strata(adult), eyes, ties = ties, cluster = id)
  plain <- coxph(Surv(time, status) ~ treat + offset(agedx / 30), eyes, ties = ties)
  curve <- summary(survfit(plain, data.frame(treat = 0:1, agedx = c(10, 40))), times = c(12, 36))
  list(coef = coef(fit), se = sqrt(c(fit$naive.var)), robust_se = sqrt(c(fit$var)), llf = fit$loglik[2],
       residuals = unname(resid(fit)[1:20]), survival = unname(curve$surv), survival_se = unname(curve$std.err))
}
pieces <- survSplit(Surv(age, exit, dead) ~ id, trace[1:25, ], cut = seq(40, 95, 2.5))

out <- list(
  cox_aalen = curves(fit),
  clusters = curves(cox_aalen(mixed, trace, max.time = 7, clusters = trace$family)),
  delayed = curves(cox_aalen(Surv(pmax(age, 65), exit, dead) ~ chf + prop(wmi) + prop(sex),
                             trace[trace$exit > 65, ], max.time = 88)),
  prediction = list(new = new, times = times, survival = unname(predicted$S0), se = unname(predicted$se.S0)),
  offset = curves(aalen(Surv(time, dead) ~ chf + const(sex) + const(wmi), trace, offsets = trace$rate,
                        max.time = 7, max.clust = NULL, n.sim = 0))[c("coef", "times", "cum")],
  cox_offset = list(efron = cox("efron"), breslow = cox("breslow")),
  aareg = list(
    aalen = tests(aareg(three, trace)),
    at_risk = tests(aareg(three, trace, test = "nrisk")),
    one = tests(aareg(Surv(time, dead) ~ chf, trace)),
    early = tests(aareg(three, trace), maxtime = 3),
    robust = tests(aareg(three, trace, dfbeta = TRUE)),
    weights = tests(aareg(three, trace, weights = w, dfbeta = TRUE)),
    # Without maxtime, survival 3.x matches the clusters to rows that it has since sorted.
    clusters = tests(aareg(three, trace, cluster = family), maxtime = 100),
    # Stage IV has died out after time 4.3, which rounding error hides from the check of rank.
    larynx = tests(aareg(Surv(time, delta) ~ factor(stage) + I(age - 64.11), larynx, nmin = 1), maxtime = 4.3)
  ),
  split = pieces
)
jsonlite::write_json(out, "tests/reference/cox_aalen.json", digits = NA, auto_unbox = TRUE, dataframe = "columns")
