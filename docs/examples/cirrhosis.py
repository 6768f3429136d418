"""The analysis of Kay (1976), chapter 7, on the Copenhagen cirrhosis trial.

It ends by comparing the additive and the proportional fits, and saves cirrhosis-checks.png.
"""

import warnings

import pandas as pd
from matplotlib import pyplot

from addhaz import AdditiveHazards, NegativeHazardWarning, ProportionalHazards, datasets, stats

data = datasets.load_cirrhosis()
data["old"] = data["age"] >= 60
figure, axes = pyplot.subplots(2, 2, figsize=(8, 6.5), layout="constrained")

# 1. See how a variable acts by making it the strata.
by_age = "Surv(time, death) ~ prednisone + male + prothrombin + strata(old)"
ProportionalHazards.from_formula(by_age, data).fit().plot_strata(ax=axes[0])

# 2. Select terms, letting the effect of treatment depend on the state of the liver.
full = "Surv(time, death) ~ age + male + prednisone * prothrombin"
for direction in ("forward", "backward"):
    selection = stats.stepwise(ProportionalHazards.from_formula(full, data), direction)
    print(selection, end="\n\n")
cox = selection.results
formula = cox.model.formula
print(cox.summary(), end="\n\n")

# 3. Smooth the baseline, and check the residuals.
weibull, exponential = (
    ProportionalHazards.from_formula(formula, data, baseline=baseline).fit()
    for baseline in ("weibull", "exponential")
)
print(weibull.summary(), weibull.compare_lr_test(exponential), sep="\n\n", end="\n\n")
weibull.plot_cox_snell(ax=axes[1, 0])

# 4. Additive or proportional?
additive = AdditiveHazards.from_formula(formula, data).fit()
form = stats.functional_form_test(additive, "prothrombin")
form.plot(ax=axes[1, 1])
print(additive.summary(per=100), form, sep="\n\n", end="\n\n")
print(stats.time_effect_test(additive), stats.time_effect_test(cox), sep="\n\n", end="\n\n")
# The printed result repeats the warning.
warnings.simplefilter("ignore", NegativeHazardWarning)
print(stats.aranda_ordaz_test(formula, data, breaks=[2, 4, 6, 9]))

patients = pd.DataFrame(
    {"age": [45, 60, 70], "male": [0, 1, 1], "prothrombin": [95, 70, 45], "prednisone": 0},
    ["low risk", "typical", "high risk"],
)
fits = {"additive": additive, "cox": cox}
survival = {name: fit.predict_survival(patients, 5).iloc[0] for name, fit in fits.items()}
print("\nSurvival to five years", pd.DataFrame(survival).round(2), sep="\n")
figure.savefig("cirrhosis-checks.png")
