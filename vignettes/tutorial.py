# %% [markdown]
# # Tutorial
#
# Which of ten measurements predict how diabetes progresses over a year, and do they matter more to
# the patients who fare worst? A mean cannot answer the second question, but quantiles can. The
# data are of 442 patients (Efron, Hastie, Johnstone and Tibshirani, 2004), and come with
# scikit-learn, so you can run this page as it stands.

# %%
from sklearn.datasets import load_diabetes

import mqdi
from mqdi import plot

patients = load_diabetes(as_frame=True, scaled=False).frame
patients = patients.rename(columns={"s1": "chol", "s2": "ldl", "s3": "hdl", "s4": "ratio"})
patients = patients.rename(columns={"s5": "ltg", "s6": "glucose", "target": "progress"})
patients.head(3)

# %% [markdown]
# ## Select
#
# We fit five quantile **levels**. The level 0.5 describes the median patient. At 0.9, the disease
# advances more than in 90% of the patients with the same measurements. The formula is written as in
# R. The spline lets age have a nonlinear effect. It is one **term**, so its columns are selected
# together.

# %%
settings = {
    "formula": "progress ~ ns(age, 3) + factor(sex) + bmi + bp"
    " + chol + ldl + hdl + ratio + ltg + glucose",
    "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9],
}
model = mqdi.MultiQuantileSubset(**settings).fit(patients)
model.summary()

# %% [markdown]
# `MultiQuantileSubset` is a stepwise search, which keeps the terms that are significant given the
# others. By default, the expected number of falsely selected terms is at most about 0.1. "Acts on"
# says whether a term shifts all quantiles alike, changes the distance between them, or both. Where
# a correlated term could be the true source of an effect, the table lists it as a
# [stand-in](../explanation/credible-sets.md). If the candidates are not all highly correlated, it
# calls them diffuse, and `credible_sets_` names them.
#
# ## Measure the effects
#
# `infer` adds standard errors. The plot shows each slope against the level, so a flat line means a
# shift of the whole distribution. The slope of `hdl` is more negative at higher levels, so a high
# value goes with a shorter upper tail.

# %%
result = mqdi.infer(model, patients)
plot.coefficient_grid(result, ["bmi", "hdl"])

# %% [markdown]
# The same fit is easier to read in the response's own units, with the other terms held at typical
# values.

# %%
plot.fitted_quantiles(result, patients, "hdl", quantiles=[0.1, 0.5, 0.9])

# %% [markdown]
# These intervals ignore the selection, so
# [a weak term can look too significant](../how-to/intervals.md#allow-for-the-selection).
#
# ## Predict
#
# To predict, shrinking every term usually beats selecting a few. Here are the quantiles of two
# patients. Four in five such patients should end between the first column and the last.

# %%
predictor = mqdi.MultiQuantileShrinkage(**settings).fit(patients)
predictor.predict(patients[:2]).round()

# %% [markdown]
# Check that on patients whom the model has not seen. A `relative_error` of 1 would be no better
# than using no predictors. The plot shows the share of responses below each predicted quantile,
# minus its level, so a calibrated model lies along zero.

# %%
models = {"Search": model, "Shrinkage": predictor}
splits = mqdi.random_partitions(models, patients, n_repeats=30, random_state=0)
splits.summary().round(3)

# %%
plot.calibration(splits)

# %% [markdown]
# ## Several data sets
#
# mqdi is made for several sites, cohorts or responses at once, each called an **experiment**. They
# share the list of terms, and each has its own slopes. Here each sex is an experiment.

# %%
by_sex = mqdi.MultiQuantileSubset(formula="progress ~ .", quantiles=[0.25, 0.5, 0.75])
by_sex.fit(patients, experiment="sex").summary()

# %% [markdown]
# Next, follow [a trial at four clinics](several_sites.md), or see
# [which estimator suits your question](../how-to/choosing.md). If your rows are visits, a time
# series or a survey, [declare that dependence or design](../how-to/dependent-rows.md).
