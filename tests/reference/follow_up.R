# Outside figures for intervals, visits and shared frailties. Run from the project's root.
# Needs Debian's r-cran-survival, r-cran-mass, r-cran-lme4, r-cran-msm and r-cran-jsonlite.
library(survival)
read <- function(name) read.csv(sprintf("addhaz/datasets/data/%s.csv", name))
out <- list()

cosmesis <- read("cosmesis")
cosmesis$left[cosmesis$left == 0] <- NA
regress <- function(dist, w) survreg(Surv(left, right, type = "interval2") ~ chemotherapy, cbind(cosmesis, w),
                                     w, dist = dist, control = survreg.control(rel.tolerance = 1e-14))
for (dist in c("weibull", "exponential")) for (robust in c(FALSE, TRUE)) {
  fit <- regress(dist, rep(1, nrow(cosmesis)))
  if (robust) {
    # By refitting with each row's weight moved: in survival 3.5-3, survreg(robust = TRUE) does not
    # give these derivatives for a Weibull fit to intervals.
    moved <- function(i, step) with(regress(dist, 1 + step * (seq_len(nrow(cosmesis)) == i)), c(coefficients, log(scale)))
    slopes <- sapply(seq_len(nrow(cosmesis)), function(i) (moved(i, 1e-3) - moved(i, -1e-3)) / 2e-3)
    fit$var[] <- tcrossprod(slopes[seq_len(nrow(fit$var)), ])
  }
  b <- unname(coef(fit))
  slope <- c(0, -1, b[2])[seq_len(nrow(vcov(fit)))] / fit$scale
  median <- predict(fit, data.frame(chemotherapy = 0:1), type = "quantile", p = 0.5, se.fit = TRUE)
  out[[paste(dist, if (robust) "robust" else "information")]] <- list(
    estimate = -b[2] / fit$scale, se = sqrt(c(slope %*% vcov(fit) %*% slope)), llf = fit$loglik[2],
    median = unname(median$fit), median_se = unname(median$se.fit)
  )
}

# With a constant baseline, a gamma frailty makes a subject's count of events negative binomial.
cgd <- transform(read("cgd"), start = start / 365.25, stop = stop / 365.25)
counts <- aggregate(cbind(infection, time = stop - start) ~ id + interferon + age, cgd, sum)
fit <- MASS::glm.nb(infection ~ interferon + age + offset(log(time)), counts,
                    control = glm.control(1e-12, 100))
out$gamma <- list(
  estimate = unname(c(coef(fit)[-1], 1 / fit$theta)), rate = exp(coef(fit)[[1]]),
  llf = fit$twologlik / 2 + with(counts, sum(lfactorial(infection) - infection * log(time)))
)

# With a stepwise baseline, a log-normal frailty is the random intercept of a Poisson model.
mixed <- function(rows, event, terms, knots) {
  rows$event <- rows[[event]]
  rows <- survSplit(Surv(start, stop, event) ~ ., rows, cut = knots, episode = "step")
  formula <- reformulate(c("0", terms, "factor(step)", "offset(log(stop - start))", "(1 | id)"), "event")
  control <- lme4::glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-10))
  fit <- lme4::glmer(formula, rows, poisson, control = control, nAGQ = 50)
  theta <- lme4::VarCorr(fit)$id[1]
  own <- seq_along(terms)
  list(estimate = unname(c(lme4::fixef(fit)[own], theta)), se = sqrt(diag(as.matrix(vcov(fit))))[own],
       rates = unname(exp(lme4::fixef(fit)[-own] + theta / 2)))
}
out$lognormal_cgd <- mixed(cgd, "infection", c("interferon", "female"), c(0.3, 0.7))
eyes <- transform(read("retinopathy"), start = 0, stop = time / 12)
out$lognormal_eyes <- mixed(eyes, "blind", c("treated", "adult"), c(1.001, 3.001))

# Constant hazards without a frailty are a Markov model, with visits and exact times of death.
hearts <- read("transplant")
panel <- with(hearts, rbind(
  data.frame(id, time = 0, state = 1), data.frame(id, time = last_free, state = 1),
  data.frame(id, time = cav_time, state = 2)[cav == 1, ],
  data.frame(id, time = death_time, state = ifelse(death == 1, 3, 1 + cav))
))
panel <- merge(unique(panel), transform(hearts, donor = donor_age / 10)[c("id", "donor")])
panel <- transform(panel[order(panel$id, panel$time, panel$state), ], time = time / 365)
fit <- msm::msm(state ~ time, id, panel, rbind(c(0, 0.1, 0.04), c(0, 0, 0.1), 0), deathexact = 3,
                covariates = ~ donor, center = FALSE, control = list(reltol = 1e-15, fnscale = 1000, maxit = 5000))
out$visits <- list(
  estimate = unname(fit$estimates[4:6]), se = unname(sqrt(diag(fit$covmat))[4:6]),
  rates = unname(exp(fit$estimates[1:3])), llf = -fit$minus2loglik / 2,
  states = unname(msm::pmatrix.msm(fit, 5, covariates = list(donor = 3))[1, ])
)

packages <- c("survival", "MASS", "lme4", "msm")
out$versions <- c(list(R = format(getRversion())), sapply(packages, function(p) list(format(packageVersion(p)))))
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE), "tests/reference/follow_up.json")
