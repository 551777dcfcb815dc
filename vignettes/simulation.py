# %% [markdown]
# # The paper's simulations
#
# Dai, Müller and Carroll simulate two experiments with correlated errors. A few predictors shift
# the response. One more in each experiment scales the error, and so acts at every level but the
# median. Here is one data set, with the true slopes of its first experiment.

# %%
import os

import pandas as pd

import mqdi
from mqdi import datasets, studies

N_DATA_SETS = 2 if os.environ.get("MQDI_QUICK") else 100
data = datasets.make_simulation("complete", random_state=0)
truth = pd.DataFrame(data.coef[0], data.quantiles.round(3), data.X["first"].columns)
truth.loc[:, data.support].rename_axis("level").round(3)

# %% [markdown]
# ## The three tables
#
# | Label | Meaning |
# |---|---|
# | DI | Data integration, the paper's method: `MultiQuantileBIC` on both experiments, all levels. |
# | CA | `CombinedAnalysis` at one level: each experiment alone, and the selections merged. |
# | (a), (b) | Larger and smaller T, as the authors ran them. |
# | DI (printed T) | Data integration with the T that the paper prints for rows (a). |
# | Subset | `MultiQuantileSubset`, which is not in the paper. |
# | PSR | The percentage of true predictors that are selected. |
# | FDR | The percentage of null predictors that are selected. |
# | AE | The summed absolute error of a cell's slopes, averaged over cells. |
# | x3 found | The percentage of data sets in which the spread-only `x3` is selected. |
#
# Entries are means, with standard deviations in brackets. Each published mean is marked by
# [a fixed rule](../measurements/reproducing.md#the-rule), which is two-sided: ours is also
# marked "NO" where it is clearly better.

# %%
result = studies.simulation(n_repeats=N_DATA_SETS, n_jobs=-1)
print(f"{N_DATA_SETS} data sets a scenario; {result.table['failed'].sum()} figures were lost.")

# %% [markdown]
# ### Complete groups, normal errors

# %%
result.side_by_side(design="complete", p=100)

# %%
result.side_by_side(design="complete", p=200)

# %% [markdown]
# ### Incomplete groups, normal errors

# %%
result.side_by_side(design="incomplete", p=100)

# %%
result.side_by_side(design="incomplete", p=200)

# %% [markdown]
# ### Incomplete groups, t errors

# %%
result.side_by_side(design="incomplete_t", p=100)

# %%
result.side_by_side(design="incomplete_t", p=200)

# %% [markdown]
# ## What is reproduced

# %%
result.plot(p=100)

# %% [markdown]
# The number of scenarios, of the six, in which each figure is reproduced:

# %%
judged = result.table.dropna(subset="reproduced")
judged.pivot_table("reproduced", "model", "measure", aggfunc="sum", sort=False)

# %% [markdown]
# Where the combined analysis is not reproduced, ours is mostly the better;
# [the notes](../measurements/reproducing.md#simulations) give the likely reasons. The paper's
# main finding holds all the same. This is how far data integration's PSR lies above that of the
# better combined analysis, in rows (a):

# %%
means = result.table.pivot(index=["measure", "design", "p"], columns="model", values="ours")
psr = means.loc["PSR"]
lead = psr["DI (a)"] - psr[["CA-2/6 (a)", "CA-3/6 (a)"]].max(axis=1)
lead.unstack().add_prefix("p = ").round(1)

# %% [markdown]
# ## What intercepts change
#
# The paper fits no intercepts, which is right for these designs, but users nearly always fit them.
# `x3` lies between 0 and 1, so without an intercept it can stand in for one at the levels away from
# the median. With intercepts, only its effect on the spread is left to find it by. These are the
# same data sets, fitted without intercepts and with them:

# %%
refitted = studies.simulation(fit_intercept=True, n_repeats=N_DATA_SETS, n_jobs=-1)
both = pd.concat({"without": result.table, "with": refitted.table}, names=["intercepts"])
both = both.reset_index("intercepts").query("model in ['DI (a)', 'Subset']")


def by_scenario(measure):
    rows = both[both["measure"] == measure]
    table = rows.pivot_table("ours", ["design", "p"], ["model", "intercepts"])
    return table.sort_index(axis=1, ascending=[True, False])


by_scenario("x3 found").round(0)

# %%
by_scenario("PSR").round(1)

# %%
by_scenario("FDR").round(2)

# %%
by_scenario("AE").round(2)

# %% [markdown]
# Under the paper's penalty a predictor enters only when the evidence in a single cell is strong
# enough. The subset search pools the evidence of all cells, and so keeps more of its hits once
# intercepts are fitted.
#
# Scaling helps little. The DI rows use the predictors as they come, as the paper does; `x3` varies
# less than the others, so its effect costs more penalty. mqdi standardises by default. This is how
# often `MultiQuantileBIC` at its defaults, with intercepts, finds `x3` in the same data sets:

# %%
found = {}
for design in ("complete", "incomplete", "incomplete_t"):
    hits = []
    for seed in result.repeats["seed"].unique():
        data = datasets.make_simulation(design, n_features=100, random_state=seed)
        model = mqdi.MultiQuantileBIC(quantiles=data.quantiles).fit(data.X, data.y)
        hits.append("x3" in model.selected_)
    found[design] = 100 * sum(hits) / len(hits)
pd.Series(found, name="x3 found, p = 100").rename_axis("design")
