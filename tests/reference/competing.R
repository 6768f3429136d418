# Writes competing.json. Run from the root of the repository. The data are synthetic.
library(cmprsk)
library(timereg)
set.seed(20)
n <- 150
d <- data.frame(a = round(rnorm(n), 3), b = rbinom(n, 1, 0.5), g = sample(3, n, TRUE), s = rbinom(n, 1, 0.5))
first <- rexp(n, 0.4 * exp(0.4 * d$a + 0.5 * d$b))
second <- rexp(n, 0.3 * exp(-0.5 * d$b))
lost <- rexp(n, 0.3)
d$time <- round(pmin(first, second, lost), 7)
d$cause <- ifelse(lost < pmin(first, second), 0, ifelse(first < second, 1, 2))
d$month <- ceiling(d$time * 3)
d$start <- round(d$time * runif(n) * rbinom(n, 1, 0.6), 7)
x <- as.matrix(d[c("a", "b")])
out <- as.list(d)

fit <- crr(d$time, d$cause, x, gtol = 1e-12, maxiter = 50)
curves <- predict(fit, rbind(c(0.5, 1), c(-1, 0)))
out <- c(out, list(crr = fit$coef, crr_var = fit$var, crr_information = fit$invinf,
                   crr_times = curves[, 1], crr_incidence = curves[, -1]))
fit <- crr(d$time, d$cause, x, cengroup = d$b, gtol = 1e-12, maxiter = 50)
out <- c(out, list(crr_groups = fit$coef, crr_groups_var = fit$var))

out$gray <- cuminc(d$time, d$cause, d$g)$Tests[, "stat"]
out$gray_strata <- cuminc(d$time, d$cause, d$g, d$s)$Tests[, "stat"]
out$gray_tied <- cuminc(d$month, d$cause, d$g, d$s)$Tests[, "stat"]
out$gray_two <- cuminc(d$month, d$cause, d$b)$Tests[, "stat"]

d$id <- seq_len(n)
d$state <- factor(d$cause)
out$finegray_tied <- coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ a + b + strata(s), weights = fgwt,
                                finegray(Surv(month, state) ~ a + b + s + strata(s), d), eps = 1e-11))
out$finegray_entry <- coef(coxph(Surv(fgstart, fgstop, fgstatus) ~ a + b, weights = fgwt,
                                 finegray(Surv(start, time, state) ~ a + b, d, id = id), eps = 1e-11))
out$aalen_johansen_entry <- summary(survfit(Surv(start, time, state) ~ 1, d, id = id), times = 1:3)$pstate[, 2]
fit <- aalen(Surv(time, cause == 2) ~ b + const(a), d, max.time = 3, n.sim = 0)
out <- c(out, list(aalen_gamma = fit$gamma, aalen_cum = fit$cum[c(5, 10, 20), ]))

values <- vapply(out, function(v) paste(sprintf("%.15g", unlist(v)), collapse = ","), "")
writeLines(paste0("{", paste0('"', names(out), '":[', values, "]", collapse = ","), "}"),
           "tests/reference/competing.json")
