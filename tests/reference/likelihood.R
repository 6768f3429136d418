# Reference figures for ParametricAdditiveHazards. Run from the project's root:
#   Rscript tests/reference/likelihood.R
# It needs Debian's r-cran-survival, r-cran-numderiv and r-cran-jsonlite.
suppressMessages(library(survival))
colon <- read.csv("addhaz/datasets/data/colon.csv")
colon$w <- 1 + colon$sex
colon$family <- colon$id %/% 3
new <- data.frame(lev5fu = c(0, 1), node4 = c(1, 0))
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)

# survreg models log time; its parameters are carried to log hazard ratios, scale and shape.
weibull <- function(fit) {
  ours <- function(p) c(-p[2:3] / exp(p[4]), exp(p[1]), exp(-p[4]))
  theirs <- unname(c(coef(fit), log(fit$scale)))
  slopes <- numDeriv::jacobian(ours, theirs)
  times <- predict(fit, new, type = "quantile", p = c(0.25, 0.5), se.fit = TRUE)
  list(estimate = ours(theirs), se = sqrt(diag(slopes %*% vcov(fit) %*% t(slopes))),
       llf = fit$loglik[2], quantiles = unname(t(times$fit)), quantile_se = unname(t(times$se.fit)))
}
formula <- Surv(death_time, death) ~ lev5fu + node4
# survreg's own cluster= leaves the weights out of the influences, so the sandwich is made here.
clustered <- survreg(formula, colon, weights = w, control = tight)
clustered$var <- crossprod(residuals(clustered, "dfbeta", collapse = colon$family, weighted = TRUE))
out <- list(weibull = weibull(survreg(formula, colon, control = tight)), weibull_clustered = weibull(clustered))

# A stepwise hazard has the likelihood of Poisson counts: with the identity link it is additive.
colon$entry <- colon$death_time * (colon$id %% 4) / 8
cut <- survSplit(Surv(entry, death_time, death) ~ lev5fu + node4 + sex, colon, cut = c(1.5, 4), episode = "step")
cut$exposure <- cut$death_time - cut$entry
steps <- model.matrix(~ 0 + factor(step):factor(sex), cut)
x <- cbind(cut$lev5fu, cut$node4, steps)
control <- glm.control(epsilon = 1e-15, maxit = 500)
llf <- function(hazard) sum(cut$death * log(hazard) - hazard * cut$exposure)
additive <- glm(cut$death ~ 0 + I(x * cut$exposure), poisson("identity"), start = c(0, 0, rep(0.1, 6)), control = control)
hazard <- c(x %*% coef(additive))
# glm reports the expected information, which differs from the observed under this link.
out$piecewise_additive <- list(estimate = unname(coef(additive)), llf = llf(hazard),
                               se = unname(sqrt(diag(solve(crossprod(x * cut$death / hazard))))))
ratios <- glm(cut$death ~ 0 + x, poisson, offset = log(cut$exposure), control = control)
unlog <- unname(c(1, 1, exp(coef(ratios)[-(1:2)])))
out$piecewise_prop <- list(estimate = unname(c(coef(ratios)[1:2], unlog[-(1:2)])),
                           llf = llf(exp(c(x %*% coef(ratios)))), se = unname(sqrt(diag(vcov(ratios)))) * unlog)

out$versions <- list(R = format(getRversion()), survival = format(packageVersion("survival")))
writeLines(jsonlite::toJSON(out, digits = 12), "tests/reference/likelihood.json")
