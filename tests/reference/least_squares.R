# Reference figures for the least-squares models. Run from the project's root:
#   Rscript tests/reference/least_squares.R
# It needs Debian's r-cran-survival, r-cran-timereg, r-cran-cmprsk and r-cran-jsonlite.
#
# retinopathy.csv is timereg's `diabetes`: the Diabetic Retinopathy Study, as analysed by Huster,
# Brookmeyer and Self (1989). trace.csv is timereg's `sTRACE`, from the TRACE study group (Jensen
# et al. 1997), less the rows whose times tie. timereg breaks ties at random, so it can be matched
# exactly only without them.
suppressMessages({ library(timereg); library(cmprsk) })
freeze <- function(frame, name) {
  path <- file.path("tests/reference", name)
  write.csv(frame, path, row.names = FALSE, quote = FALSE)
  read.csv(path)
}
untied <- function(x) !(x %in% x[duplicated(x)])

data(diabetes); data(sTRACE)
eyes <- freeze(diabetes[c("id", "time", "status", "treat", "adult", "agedx")], "retinopathy.csv")
trace <- with(sTRACE, data.frame(time, dead = as.integer(status != 0), age, sex, chf, diabetes, wmi))
trace$exit <- trace$age + trace$time
apart <- untied(round(c(trace$age, trace$exit), 8))
trace <- freeze(trace[untied(trace$time) & apart[1:500] & apart[501:1000], ], "trace.csv")

# max.clust = NULL stops timereg from pooling clusters to save time.
additive <- function(formula, data, ...) {
  fit <- do.call(aalen, list(formula, data, max.clust = NULL, n.sim = 0, ...))
  rows <- unique(round(seq(2, nrow(fit$cum) - 1, length.out = 12)))
  root <- function(v) if (is.null(v)) NULL else sqrt(diag(v))
  part <- function(m) unname(m[rows, -1, drop = FALSE])
  list(coef = c(fit$gamma), se = root(fit$var.gamma), robust_se = root(fit$robvar.gamma),
       times = fit$cum[rows, 1], cumulative = part(fit$cum),
       cumulative_se = sqrt(part(fit$var.cum)), cumulative_robust_se = sqrt(part(fit$robvar.cum)))
}
# timereg evaluates the risk set at exit times only, so it counts a late entrant as at risk from
# the exit before. Cutting the rows at every entry time puts those times on its grid.
trace$id <- seq_len(nrow(trace))
cut <- survSplit(Surv(age, exit, dead) ~ sex + chf + wmi + id, trace, cut = trace$age)
from <- function(start) {
  rows <- cut[cut$exit > start, ]
  transform(rows, id = match(id, unique(id)))
}
out <- list(
  lin_ying = additive(Surv(time, dead) ~ const(age) + const(sex) + const(chf) + const(wmi), trace, max.time = 7),
  clustered = additive(Surv(time, status) ~ const(treat) + const(adult) + const(agedx), eyes,
                       clusters = eyes$id, max.time = 60),
  delayed = additive(Surv(age, exit, dead) ~ const(sex) + const(chf) + const(wmi), from(50),
                     id = from(50)$id, start.time = 50, max.time = 90),
  partly = additive(Surv(time, dead) ~ chf + wmi + const(age) + const(sex), trace, max.time = 7),
  partly_clustered = additive(Surv(time, status) ~ treat + const(adult) + const(agedx), eyes,
                              clusters = eyes$id, max.time = 60),
  partly_delayed = additive(Surv(age, exit, dead) ~ chf + const(sex) + const(wmi), from(55),
                            id = from(55)$id, start.time = 55, max.time = 88),
  aalen = additive(Surv(time, dead) ~ age + sex + chf + wmi, trace, max.time = 7)
)

melanoma <- read.csv("addhaz/datasets/data/melanoma.csv")
melanoma$cause <- factor(melanoma$cause, c("alive", "melanoma", "other"))
days <- c(200, 232, 1000, 2000, 3000, 4000)
incidence <- timepoints(cuminc(melanoma$days, melanoma$cause, cencode = "alive"), days)
johansen <- summary(survfit(Surv(days, cause) ~ 1, melanoma), times = days)
out$cuminc <- list(days = days, estimate = unname(incidence$est), se = unname(sqrt(incidence$var)),
                   robust_se = t(johansen$std.err[, -1]))

# finegray() drops the spans in which no event of interest occurs. They add nothing to a Cox fit,
# but an additive fit needs their person-time. So it is run two ways: as it is, on rows chosen to
# leave no such span, and on all untied rows with the dropping switched off.
every_span <- eval(parse(text = sub("c(TRUE, ckeep)", "c(TRUE, ckeep) | TRUE", deparse(finegray, 500), fixed = TRUE)))
environment(every_span) <- environment(finegray)
melanoma$row <- seq_len(nrow(melanoma)) - 1
distinct <- melanoma[untied(melanoma$days), ]
distinct <- distinct[order(distinct$days), ]
main <- distinct[distinct$cause != "other", ]
crowded <- main$row[main$cause == "alive" & c(TRUE, head(main$cause, -1) == "alive")]
spaced <- distinct[!(distinct$row %in% crowded), ]
spaced <- spaced[spaced$days <= max(spaced$days[spaced$cause == "melanoma"]), ]
expand <- function(maker, data) {
  as.list(maker(Surv(days, cause) ~ row, data, etype = "melanoma"))
}
out$finegray <- list(as_it_is = expand(finegray, spaced), every_span = expand(every_span, distinct))

out$versions <- sapply(c("survival", "timereg", "cmprsk"), function(p) format(packageVersion(p)), simplify = FALSE)
writeLines(jsonlite::toJSON(out, digits = 14, null = "null"), "tests/reference/least_squares.json")
