# Cox fits to synthetic data whose risk scores span up to 100 powers of ten.
# R's residuals are lost to rounding at this range, so the tests compute them by definition.
# Run from the repository's root: Rscript tests/reference/strong_predictors.R
library(survival)
set.seed(1)
n <- 120
d <- data.frame(x = round(runif(n, -3, 3), 3), z = rbinom(n, 1, 0.5), s = rep(1:2, n / 2),
                w = round(runif(n, 0.5, 2), 2), event = rbinom(n, 1, 0.85))
# Only the order of the times matters. One in five is tied with the one before it.
order <- rank(log(rexp(n)) - 30 * d$x - 0.5 * d$z)
d$stop <- order - (order %% 5 == 0)
d$start <- floor(d$stop * runif(n) * rbinom(n, 1, 0.6)) * 0.99
new <- data.frame(x = c(1, -1), z = 1, s = 1)
times <- c(20, 40, 80, 100)

fits <- list()
for (response in c("Surv(stop, event)", "Surv(start, stop, event)"))
  for (terms in c("x + z", "x + z + strata(s)"))
    for (ties in c("efron", "breslow")) {
      formula <- paste(response, "~", terms)
      fit <- coxph(as.formula(formula), d, weights = w, ties = ties, robust = FALSE,
                   control = coxph.control(iter.max = 200, eps = 1e-13, toler.chol = 1e-14))
      fits[[length(fits) + 1]] <- list(
        formula = formula, ties = ties, params = unname(coef(fit)), llf = fit$loglik[2],
        bse = unname(sqrt(diag(vcov(fit)))))
    }
jsonlite::write_json(list(data = d, new = new, times = times, fits = fits),
                     "tests/reference/strong_predictors.json", dataframe = "columns",
                     digits = I(12), auto_unbox = TRUE)
