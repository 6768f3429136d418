# Two-stage fits by timereg, lm, glm and mets, and design variances by survey, on a synthetic cohort.
# Run from the project's root. It writes stages.csv and stages.json.
suppressMessages({library(timereg); library(survey); library(mets)})
set.seed(19)
n <- 300
d <- data.frame(id = 1:n, c = round(runif(n, 0, 2), 2), g = rbinom(n, 2, 0.5))
d$a <- rbinom(n, 1, plogis(d$c - 1))
d$m <- round(rnorm(n, 3 + d$a + d$c / 2), 2)
d$b <- rbinom(n, 1, plogis(d$a - d$c / 2))
d$x <- round(d$g + d$c + runif(n, 0, 2), 2)
wait <- rexp(n, 0.05 + 0.1 * d$a + 0.03 * abs(d$m) + 0.1 * d$b)
end <- runif(n, 0, 3)
d$time <- round(pmin(wait, end), 7)
d$event <- as.numeric(wait <= end)
d$stratum <- rep(1:4, c(45, 60, 90, 105))
d$psu <- sample(10, n, replace = TRUE)
d$p <- round(runif(n, 0.02, 0.1), 3)
d$drawn <- as.numeric(d$event == 1 | runif(n) < 0.3 + 0.2 * d$a)
write.csv(d, "tests/reference/stages.csv", row.names = FALSE, quote = FALSE)

additive <- function(terms, data, w = rep(1, nrow(data))) {
  right <- paste0("const(", terms, ")", collapse = " + ")
  aalen(as.formula(paste("Surv(time, event) ~", right)), data, weights = w, n.sim = 0, robust = 0)$gamma[, 1]
}
out <- list()
b <- additive(c("a", "m", "c"), d)
out$product <- c(b[1], b[2] * coef(lm(m ~ a + c, d))["a"])

first <- lm(x ~ g + c, d)
d$residual <- resid(first)
d$fitted <- fitted(first)
out$residual <- additive(c("x", "c", "residual"), d)
out$fitted <- additive(c("fitted", "c"), d)
out$f <- anova(lm(x ~ c, d), first)$F[2]

chance <- fitted(glm(a ~ c + g, binomial, d, control = list(epsilon = 1e-14)))
out$treatment_weights <- ifelse(d$a == 1, mean(d$a) / chance, (1 - mean(d$a)) / (1 - chance))[1:10]

f <- transform(d, a = factor(a), b = factor(b))
model <- glm(b ~ a + c, binomial, f)
copies <- medweight(model, data = f)
natural <- aalenMets(Surv(time, event) ~ a0 + a1 + c + cluster(id), copies, weights = copies$weights)
found <- mediatorSurv(natural, model, data = f, wdata = copies)
out$mets <- c(coef(natural)[1:2], sqrt(diag(found$var))[1:2])

cox <- function(design) {
  fit <- svycoxph(Surv(time, event) ~ a + m, design)
  c(coef(fit), vcov(fit))
}
survey <- svydesign(~psu, ~p, ~stratum, data = d, nest = TRUE)
out$survey <- cox(survey)
out$domain <- cox(subset(survey, c > 1.2))
out$post_stratified <- cox(postStratify(survey, ~b, data.frame(b = 0:1, Freq = c(3500, 2600))))
raked <- calibrate(survey, ~b + c, c(6100, 2600, 6300), calfun = "raking", epsilon = 1e-12)
out$raked <- cox(raked)
two <- twophase(list(~id, ~id), list(NULL, ~interaction(event, a)), subset = ~I(drawn == 1), data = d)
out$two_phase <- cox(two)
out$two_phase_raked <- cox(calibrate(two, ~c + a, phase = 2, calfun = "raking", epsilon = 1e-12))

# The design variance of Lin and Ying's estimate is that of the total of its derivatives in the weights.
b <- additive(c("a", "m"), d, 1 / d$p)
influence <- t(sapply(1:n, function(i) {
  step <- 1e-3 * (1:n == i)
  (additive(c("a", "m"), d, 1 / d$p + step) - additive(c("a", "m"), d, 1 / d$p - step)) / 2e-3
}))
out$additive_survey <- c(b, vcov(svytotal(influence, survey)))

lines <- sapply(names(out), function(k) sprintf('  "%s": [%s]', k, paste(sprintf("%.12g", out[[k]]), collapse = ", ")))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/stages.json")
