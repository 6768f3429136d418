"""Fit the leukemia trial of Freireich et al. (1963): relapses avoided by 6-MP."""

from addhaz import AdditiveHazards, datasets

data = datasets.load_leukemia()
results = AdditiveHazards.from_formula("Surv(time, event) ~ treated", data).fit()
print(results.summary(per=100))
