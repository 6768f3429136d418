# R's design matrices, for the fitted rows and for new ones. The data are synthetic.
#   Rscript tests/reference/formulas.R
library(survival)
library(splines)
set.seed(14)
n <- 60
d <- data.frame(
  time = round(rexp(n) + 0.01, 3), event = rbinom(n, 1, 0.8), x = round(runif(n, 20, 80), 1),
  z = round(rnorm(n), 2), g = sample(c("a", "b", "c"), n, TRUE), b = rbinom(n, 1, 0.5),
  k = sample(1:4, n, TRUE), f = sample(1:3, n, TRUE)
)
d$packs <- pmax(0, d$x - 47)
d$gap <- ifelse(d$x > 70, NA, d$z)
new <- data.frame(
  x = c(5, 40, 50, 61.5, 120), z = c(-4, 0, 0.5, 1, 4), g = c("c", "a", "b", "b", "a"),
  b = c(1, 0, 1, 0, 1), k = c(4, 1, 2, 3, 2), packs = c(0, 1, 5, 20, 60), gap = 1:5
)
terms <- c(
  "ns(x)", "ns(x, 2)", "ns(x, df=4)", "splines::ns(x, knots=c(40, 60))", "ns(packs, df=3)",
  "ns(x, df=3, Boundary.knots=c(30, 70))", "ns(x, knots=50, Boundary.knots=c(10, 90))",
  "ns(log(x), 3) + gap", "ns(x, 2):g", "poly(x, 1)", "stats::poly(x, 5)", "poly(x, degree=2) + gap",
  "poly(z, 3, raw=TRUE)", "poly(z, 2, raw=T) * b", "cut(x, c(0, 40, 60, 100))",
  "cut(x, 3)", "cut(x, 3) + gap", "cut(x, c(30, 50, 70))", "cut(x, c(-Inf, 40, 50, Inf))",
  "cut(x, c(0, 50, Inf), right=FALSE)", "cut(x * 100, c(0, 4000, 4001.5, 6000, 20000))",
  "cut(k, c(1, 2, 4), include.lowest=TRUE)", "cut(k, c(1, 2, 4), right=F, include.lowest=T)",
  "cut(x, c(60, 0, 40, 200), labels=c('young', 'mid', 'old'))", "cut(x, seq(0, 100, by=25))",
  "cut(x, c(0, 40, 60, 200), labels=c('out', 'in', 'out'))", "cut(z, 4, dig.lab=2)",
  "cut(x, c(0, 40, 60, 200), labels=FALSE)", "cut(x, c(0, 40, 60, 200), ordered_result=TRUE)",
  "relevel(cut(x, c(0, 40, 60, 200)), ref='(40,60]')", "interaction(g, b)",
  "interaction(g, x > 45, sep='_', lex.order=TRUE)", "interaction(cut(x, c(30, 55, 200)), b)",
  "ordered(k)", "ordered(g, levels=c('c', 'a', 'b')) * z", "z:ordered(k)", "as.ordered(g)",
  "factor(k, ordered=TRUE)", "factor(b, levels=c(1, 0), labels=c('yes', 'no'))",
  "factor(b, labels=c('no', 'yes')) + gap", "ordered(k, labels=c('one', 'two', 'three', 'four'))"
)
# R would take these quantiles afresh from the new rows, so only the fitted rows are compared.
fitted_only <- c(
  "cut(x, quantile(x, c(0, 1/3, 2/3, 1)), include.lowest=TRUE)", "cut(x, quantile(x))",
  "cut(x, c(-Inf, quantile(x, c(0.2, 0.5)), Inf))", "ns(x, knots=quantile(x, 0.4))",
  "poly(scale(x), 2) + gap", "splines::bs(x, df=4, Boundary.knots=c(0, 100))", "bs(x)",
  "I((x - mean(x)) / sd(x)) + gap", "I(1 * (x > median(x))) + gap", "I(z - mean(gap, na.rm=TRUE))",
  "ifelse(is.na(gap), mean(gap, na.rm=TRUE), gap)", "z:bs(x, df=4, intercept=TRUE)",
  "ifelse(is.na(gap), quantile(gap, 0.2, na.rm=TRUE), gap)", "ifelse(x > median(x), z, gap)"
)
design <- function(text, predicts) {
  frame <- model.frame(as.formula(paste("~", text)), d, drop.unused.levels = TRUE)
  form <- terms(frame)
  out <- list(
    rows = as.integer(rownames(frame)) - 1, levels = unname(.getXlevels(form, frame)),
    fitted = unname(model.matrix(form, frame)[, -1, drop = FALSE])
  )
  if (predicts) {
    # R would also cut the range of the new rows afresh.
    if (!grepl("cut\\(., \\d", text, perl = TRUE)) {
      rows <- try(model.frame(form, new, na.action = na.pass, xlev = .getXlevels(form, frame)), TRUE)
      if (is.data.frame(rows)) out$new <- unname(model.matrix(form, rows)[, -1, drop = FALSE])
    }
  }
  out
}
cox <- "survival::Surv(time, event) ~ splines::ns(x, 3) + poly(z, 2) + survival::strata(b)"
plain <- as.formula(gsub("survival::", "", cox))
out <- list(
  data = d, new = new,
  designs = c(sapply(terms, design, TRUE, simplify = FALSE), sapply(fitted_only, design, FALSE, simplify = FALSE)),
  cox = list(
    formula = cox, subset = unname(coef(coxph(plain, d, subset = k > 1, ties = "breslow"))),
    repeated = unname(coef(coxph(plain, d[rep(1:n, d$f), ], ties = "breslow")))
  )
)
jsonlite::write_json(out, "tests/reference/formulas.json", digits = 13, dataframe = "columns", na = "null")
