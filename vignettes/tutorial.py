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
# We fit five **levels**: 0.5 is the median patient, and 0.9 one whose disease advances more than
# that of nine in ten with the same measurements. The formula is R's. A spline lets age act along a
# curve, and is selected whole or not at all.

# %%
settings = {
    "formula": "progress ~ ns(age, 3) + factor(sex) + bmi + bp"
    " + chol + ldl + hdl + ratio + ltg + glucose",
    "quantiles": [0.1, 0.25, 0.5, 0.75, 0.9],
}
model = mqdi.MultiQuantileSubset(**settings).fit(patients)
model.summary()

# %% [markdown]
# The search keeps the terms that pass a test given the others. By default it lets in 0.1 terms
# without any effect, on average. "Acts on" says whether a term shifts all levels alike, changes the
# distance between them, or both. Where a correlated term could be the true source of an effect,
# the table names it as a [stand-in](../explanation/credible-sets.md).
#
# ## Measure the effects
#
# `infer` adds standard errors. A flat line below is a shift of the whole distribution. The slope
# of `hdl` grows steeper with the level, so a high value goes with a shorter upper tail.

# %%
result = mqdi.infer(model, patients)
plot.coefficient_grid(result, ["bmi", "hdl"])

# %% [markdown]
# The same fit is easier to read in the response's own units, with the other terms held at typical
# values.

# %%
plot.fitted_quantiles(result, patients, "hdl", quantiles=[0.1, 0.5, 0.9])

# %% [markdown]
# These intervals take the selected terms as given, which
# [can flatter a weak one](../how-to/intervals.md#allow-for-the-selection).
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
# than using no predictors, and a calibrated model lies along zero in the plot.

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
# share the list of terms, and each has its own slopes. Here the two sexes play that part.

# %%
by_sex = mqdi.MultiQuantileSubset(formula="progress ~ .", quantiles=[0.25, 0.5, 0.75])
by_sex.fit(patients, experiment="sex").summary()

# %% [markdown]
# Next, follow [a trial at four clinics](several_sites.md), or see
# [which estimator suits your question](../how-to/choosing.md). If your rows are visits, a time
# series or a survey, [say so](../how-to/dependent-rows.md).
