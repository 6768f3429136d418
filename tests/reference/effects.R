# Rscript tests/reference/effects.R, from the root of the project, rewrites effects.json.
suppressMessages(library(mets))
melanoma <- read.csv("addhaz/datasets/data/melanoma.csv")
melanoma$died <- as.integer(melanoma$cause == "melanoma")
melanoma$state <- factor(melanoma$cause, c(setdiff(melanoma$cause, c("melanoma", "other")), "melanoma", "other"))
colon <- read.csv("addhaz/datasets/data/colon.csv")
out <- list()

# mets takes Breslow's ties, and the first term as the treatment.
melanoma$treatment <- factor(melanoma$ulcer)
fit <- phreg(Surv(days, died) ~ treatment + age + thickness, melanoma)
for (time in c(1000, 2500)) {
  g <- survivalG(fit, melanoma, time = time)
  parts <- list(survival = g$risk, difference = g$difference, ratio = g$ratio)
  for (name in names(parts)) out[[paste(name, time)]] <- c(coef(parts[[name]]), sqrt(diag(vcov(parts[[name]]))))
}

fit <- coxph(Surv(death_time, death) ~ rx + age + node4 + extent, colon)
new <- colon[1:12, ]
out$quantiles <- c(quantile(survfit(fit, new), c(0.25, 0.5))$quantile)
out$concordance <- concordance(fit)$concordance
later <- summary(survfit(fit, new[1:3, ], start.time = 2.01), times = c(3, 5))
out$given <- c(later$surv)
out$given_se <- c(later$std.err)

colon$w <- 1 + colon$id %% 3
colon$entry <- pmin(colon$id %% 7 / 10, colon$death_time / 2)
fit <- coxph(Surv(entry, death_time, death) ~ rx + age + node4 + extent, colon, weights = w)
out$weighted_concordance <- concordance(fit)$concordance

halves <- summary(survfit(Surv(days, died) ~ ulcer, melanoma), times = 2000)
out$kaplan_meier <- c(1 - halves$surv, halves$std.err)
halves <- summary(survfit(Surv(days, state) ~ ulcer, melanoma), times = 2000)
out$aalen_johansen <- c(halves$pstate[, 2], halves$std.err[, 2])

numbers <- function(x) paste(ifelse(is.na(x), "NaN", sprintf("%.15g", x)), collapse = ", ")
lines <- sprintf('"%s": [%s]', names(out), sapply(out, numbers))
writeLines(paste0("{", paste(lines, collapse = ",\n "), "}"), "tests/reference/effects.json")
