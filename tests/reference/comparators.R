# Reference figures for proportional and grouped hazards, group comparisons and model checks.
# Run from the project's root:
#   Rscript tests/reference/comparators.R
# It needs Debian's r-cran-survival, r-cran-timereg and r-cran-jsonlite.
#
# The output holds a copy of survival's `heart`: the Stanford heart transplant study, as published
# by Crowley and Hu (1977). The weights w are synthetic, and made from the row numbers.
suppressMessages(library(timereg))
weigh <- function(frame) transform(frame, w = 0.5 + (seq_len(nrow(frame)) %% 7) / 4)
bundled <- function(name) weigh(read.csv(sprintf("addhaz/datasets/data/%s.csv", name)))
prostate <- bundled("prostate")
cirrhosis <- transform(bundled("cirrhosis"), time = days / 365)
stanford <- weigh(transform(heart, transplant = as.integer(transplant == "1")))
trace <- read.csv("tests/reference/trace.csv")
eyes <- read.csv("tests/reference/retinopathy.csv")
some <- function(x) unname(if (is.matrix(x)) x[seq(1, nrow(x), 9), ] else x[seq(1, length(x), 9)])

cox <- function(formula, data, ties, new, times, weighted = FALSE) {
  if (!weighted) data$w <- 1
  environment(formula) <- environment()
  fit <- coxph(formula, data, weights = w, ties = ties, robust = FALSE, model = TRUE,
               control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
  dfbeta <- resid(fit, "dfbeta", weighted = TRUE)
  curve <- summary(survfit(fit, new), times)
  zph <- function(how) unname(cox.zph(fit, how)$table[, "chisq"])
  list(coef = unname(coef(fit)), se = sqrt(diag(fit$var)), llf = fit$loglik[2], bic = BIC(fit),
       robust_se = sqrt(colSums(rowsum(dfbeta, if (is.null(data$id)) seq_len(nrow(data)) else data$id)^2)),
       martingale = some(resid(fit)), dfbeta = some(dfbeta),
       surv = c(curve$surv), surv_se = c(curve$std.err), lower = c(curve$lower),
       zph = list(km = zph("km"), identity = zph("identity"), log = if (min(fit$y[, ncol(fit$y) - 1]) > 0) zph("log")))
}
men <- data.frame(rx = 0:1, ag = c(2, 0), age = c(81, 60), hx = 1:0)
waiting <- data.frame(age = c(-5, 4), transplant = 0:1, year = 3, surgery = 0:1)
both <- function(...) list(efron = cox(..., ties = "efron"), breslow = cox(..., ties = "breslow"))
tied <- Surv(time, death) ~ rx + factor(ag) + age + strata(hx)
split <- Surv(start, stop, event) ~ age + transplant + year + strata(surgery)

# survreg works on the log of time; these are the log hazard ratios that its fits imply.
parametric <- function(formula, dist, k) {
  fit <- survreg(formula, cirrhosis, dist = dist, control = survreg.control(rel.tolerance = 1e-13))
  beta <- coef(fit)[k]
  slope <- if (dist == "weibull") cbind(diag(-1, length(beta)), beta) else diag(-1, length(beta))
  at <- c(k, if (dist == "weibull") nrow(fit$var))
  list(coef = unname(-beta / fit$scale), llf = fit$loglik[2], shape = 1 / fit$scale,
       se = unname(sqrt(diag(slope %*% fit$var[at, at] %*% t(slope)))) / fit$scale)
}
shapes <- survreg(Surv(time, death) ~ male + strata(male), cirrhosis)
plain <- Surv(time, death) ~ prednisone + age + prothrombin

logrank <- function(formula) with(survdiff(formula, prostate), list(
  chisq = chisq, expected = rowSums(as.matrix(exp)), variance = diag(var)))
curves <- function(formula, data, times, ...) {
  fit <- do.call(survfit, list(formula, data, conf.type = "log-log", ...))
  at <- summary(fit, times)
  list(surv = at$surv, se = at$std.err, lower = at$lower, upper = at$upper, cumhaz = at$cumhaz,
       cumhaz_se = at$std.chaz, at_risk = at$n.risk, median = unname(sapply(quantile(fit, 0.5), c)))
}

# Person-intervals; one that censoring cuts short counts as that share of a trial.
breaks <- c(0, 1, 2, 4, 6, 9)
long <- survSplit(Surv(time, death) ~ ., cirrhosis, cut = breaks[-1], episode = "k")
long <- transform(subset(long, k < length(breaks)), width = diff(breaks)[k])
long$share <- ifelse(long$death == 1, 1, (long$time - long$tstart) / long$width)
tight <- glm.control(1e-15, 500)
excess <- structure(list(linkfun = function(p) -log1p(-p), linkinv = function(e) -expm1(-e),
  mu.eta = function(e) exp(-e), valideta = function(e) all(e > 0), name = "excess"), class = "link-glm")
grouped <- function(link) {
  x <- model.matrix(~ 0 + factor(k) + prednisone + male + I(prothrombin < 70), long)
  additive <- link == "additive"
  if (additive) x <- x * long$width
  offset <- (link == "cloglog") * log(long$width)
  family <- quasibinomial(if (additive) excess else link)
  fit <- glm(death ~ 0 + x, family, long, share, offset = offset, control = tight,
             start = if (additive) c(rep(0.1, 5), 0, 0, 0))
  p <- fitted(fit)
  hazard <- -log1p(-p) / long$width
  added <- if (additive) -long$width * hazard * log(hazard) else -log(hazard)^2 / 2
  # Rao's statistic for the added variable, by one step of weighted least squares.
  step <- lm(resid(fit, "working") ~ 0 + x + added, weights = fit$weights)
  list(coef = unname(coef(fit)), llf = sum(long$share * dbinom(long$death, 1, p, log = TRUE)),
       z = unname(coef(step)["added"] / sqrt(summary(step)$cov.unscaled["added", "added"])))
}

set.seed(1)
fit <- aalen(Surv(time, dead) ~ age + wmi + chf, trace, max.time = 5, residuals = 1, n.sim = 0, max.clust = NULL)
form <- cum.residuals(fit, trace, cum.resid = 1, n.sim = 5000, max.point.func = 500)

jsonlite::write_json(list(
  heart = stanford,
  cox = list(prostate = both(tied, prostate, new = men, times = c(0, 12, 60)),
             heart = both(split, stanford, new = waiting, times = c(30, 400)),
             weighted = both(split, stanford, new = waiting, times = c(30, 400), weighted = TRUE)),
  weibull = parametric(plain, "weibull", 2:4),
  exponential = parametric(plain, "exponential", 2:4),
  exponential_strata = parametric(update(plain, ~ . + male), "exponential", 2:4),
  weibull_strata = list(llf = shapes$loglik[2], shape = unname(1 / shapes$scale)),
  logrank = list(two = logrank(Surv(time, death) ~ rx), four = logrank(Surv(time, death) ~ dose),
                 strata = logrank(Surv(time, death) ~ dose + strata(hx, ag)),
                 robust = c(coxph(Surv(time, status) ~ treat + cluster(id), eyes, ties = "breslow")$rscore)),
  curves = list(prostate = curves(Surv(time, death) ~ hx, prostate, c(0, 12, 60)),
                heart = curves(Surv(start, stop, event) ~ surgery, stanford, c(30, 400)),
                robust = curves(Surv(time, death) ~ hx, prostate, c(0, 12, 60), weights = prostate$w, robust = TRUE)),
  grouped = sapply(c("additive", "cloglog", "logit"), grouped, simplify = FALSE),
  form = list(sup = unname(sapply(form$proc.cumz, function(p) max(abs(p[, 2])))), pvalue = unname(form$pval.test))
), "tests/reference/comparators.json", digits = 12, auto_unbox = TRUE, null = "null")
