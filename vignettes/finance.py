# %% [markdown]
# # Financial indices: three responses
#
# The R package FusionLearn, by Gao, Zhong and Carroll, holds returns of the VIX, the S&P 500
# (`GSPC`) and the Dow Jones (`DJI`), beside those of other equity, bond and commodity indices.
# Dai, Müller and Carroll look for a few of the others that predict all three. The responses share
# their rows, so `y` is simply a table.

# %%
import math
import os

import numpy as np
import pandas as pd

import mqdi
from mqdi import datasets, plot, studies

N_SPLITS = 1 if os.environ.get("MQDI_QUICK") else 20
data = datasets.load_financial_indices()
data

# %% [markdown]
# ## The paper's model
#
# The levels are the paper's. The grid of penalties and T come from its authors' script.

# %%
model = mqdi.MultiQuantileBIC(
    alphas=np.exp(np.linspace(-0.8, -2.9, 40)),
    quantiles=np.arange(1, 20) / 20,
    bic_factor=math.log(data.X.shape[1]),
    standardize=False,
).fit(data.X, data.y)
model.summary()

# %%
plot.tuning(model)

# %% [markdown]
# ## The table, as published
#
# `studies.finance` fits the paper's five models: data integration (DI) and the combined analysis
# (CA), each with SCAD and MCP, and unpenalised regression (UR). It adds `MultiQuantileBIC`,
# `MultiQuantileSubset` and `MultiQuantileShrinkage` at their defaults. Each published figure is
# marked by [a fixed rule](../measurements/reproducing.md#the-rule).

# %%
result = studies.finance(data, n_repeats=N_SPLITS, n_jobs=-1)
result.side_by_side(scoring="as published")

# %% [markdown]
# To get those errors, the S&P 500 model is scored on the Dow Jones returns, and the reverse. The
# unpenalised row shows that the paper's table was made in this way, since that fit has no tuning
# and agrees to the last digit. Here it is on its own:

# %%
unpenalised = result.models["UR"]
crossed = data.y_valid.rename(columns={"GSPC": "DJI", "DJI": "GSPC"})
paper = studies.published("finance").query("model == 'UR'").set_index("measure")["paper"]
errors = {
    "matched": mqdi.prediction_error(unpenalised, data.X_valid, data.y_valid),
    "crossed": mqdi.prediction_error(unpenalised, data.X_valid, crossed),
}
pd.DataFrame(errors).assign(published=paper).round(1)

# %% [markdown]
# ## The table, matched
#
# With each model scored on its own index, the paper's models still predict the VIX far better than
# the unpenalised fit, but they predict the other two indices worse.

# %%
result.side_by_side(scoring="matched")

# %% [markdown]
# The VIX varies much more than the others, so in raw units it makes up nearly all of the loss that
# the criterion sees:

# %%
loss = mqdi.prediction_error(model, data.X, data.y)
pd.DataFrame({"standard deviation": data.y.std(), "share of the loss": loss / loss.sum()}).round(3)

# %% [markdown]
# So the criterion hardly notices how the other two are fitted. The package's defaults put the
# responses on one scale, and also use a smaller T. Here is each change with and without the other,
# on the default grid. Neither is enough alone to mend the Dow Jones.

# %%
rows = {}
for standardize in (False, True):
    for divisor in (1, 3):
        fit = mqdi.MultiQuantileBIC(
            quantiles=model.quantiles,
            bic_factor=model.bic_factor / divisor,
            standardize=standardize,
        ).fit(data.X, data.y)
        error = mqdi.prediction_error(fit, data.X_valid, data.y_valid)
        rows[standardize, f"(log p)/{divisor}"] = {"size": len(fit.selected_), **error}
pd.DataFrame(rows).T.rename_axis(["standardize", "T"]).round(1)

# %% [markdown]
# The subset search needs no T. It allows for the dependence among responses on the same rows, and
# says what kind of evidence each predictor has.

# %%
result.models["Subset"].summary()

# %%
plot.heatmap(result.models["Subset"])

# %% [markdown]
# ## Over random partitions
#
# One validation set is one draw. Here all the days are pooled and split again at random, into
# parts of the paper's sizes, with a day's three responses kept together. The errors are matched.
# Random splits ignore the order of the days, so this compares the methods, and is no test of
# forecasting.

# %%
result.side_by_side(scoring="partitions")

# %%
splits = result.repeats.query("scoring == 'partitions' and measure != 'size'")
splits = splits.rename(columns={"measure": "experiment", "value": "error"})
plot.partitions(splits, relative_to="UR")

# %% [markdown]
# Only the subset search and shrinkage are better on average than the unpenalised fit on all three
# indices. The lead that `MultiQuantileBIC` has on the paper's own split does not carry over to the
# S&P 500. These data served in developing both, so that is no independent test of them.
