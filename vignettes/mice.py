# %% [markdown]
# # Mapping a trait in related mice
#
# This vignette maps a quantitative trait, from a genome scan to credible sets. Valdar and
# colleagues (2006) genotyped a heterogeneous stock of mice and measured many traits. We use the
# copy in the R package BGLR, by Pérez and de los Campos: 1,814 mice, 10,346 SNPs and their
# pedigree. The trait is the blood's alkaline phosphatase (ALP), which is skewed to the right.

# %%
import os
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

import mqdi
from mqdi import plot
from mqdi.rbridge import read_file

data = read_file(Path(os.environ["MQDI_DATA"], "related", "mice.RData"))
traits = data["mice.pheno"].set_axis(data["mice.X"].index).dropna(subset="Biochem.ALP")
snps = data["mice.X"].loc[traits.index]
if os.environ.get("MQDI_QUICK"):
    snps = snps.iloc[:, ::10]
X, y = snps.copy().assign(male=traits["GENDER"].eq("M") * 1.0), traits["Biochem.ALP"]
kinship = data["mice.A"].loc[traits.index, traits.index]
places = (
    data["mice.map"].set_index("snp_id").rename(columns={"chr": "chromosome", "mbp": "position"})
)
levels = [0.1, 0.25, 0.5, 0.75, 0.9]
snps.shape

# %% [markdown]
# ## Scan
#
# A scan tests each SNP alone, here given sex. Many of these mice are siblings, who resemble each
# other in both genotypes and traits. A scan that takes them as independent finds nearly every SNP
# too significant, so its QQ plot lies far above the diagonal.

# %%
naive = mqdi.scan(X, y, quantiles=levels, adjust=["male"])
plot.qq(naive)

# %% [markdown]
# The pedigree's kinship matrix allows for that. The inflation factor stays above one, since a
# locus carries many linked SNPs with it, and siblings share more or less than a pedigree expects.
# One locus, on chromosome 4, stands out.

# %%
found = mqdi.scan(X, y, quantiles=levels, adjust=["male"], kinship=kinship)
plot.qq(found)

# %%
plot.manhattan(found, places)

# %% [markdown]
# ## Select
#
# A peak is many SNPs with one cause. The search tests each SNP given the others that it has
# selected, and so keeps one for each signal. It takes no kinship matrix, so we declare the
# families as groups. That is valid, but has less power than the scan above. A penalty factor of
# zero keeps sex in the model.

# %%
n_families, family = connected_components(kinship.to_numpy() > 0)
settings = {"quantiles": levels, "penalty_factor": {"male": 0}}
model = mqdi.MultiQuantileSubset(**settings).fit(X, y, groups=family)
model.summary()

# %% [markdown]
# ## Credible sets
#
# The summary notes that the other SNPs are still inflated, so the two weak selections need care.
#
# A selected SNP need not be the best marker of its locus. Its credible set holds that marker with
# probability 0.95. `purity` is the least correlation between two SNPs of the set. The strong
# signal lies among eight close copies. The other two sets are diffuse: those signals may be noise,
# and their chromosome and range mean little.


# %%
def describe(fitted):
    sets = fitted.credible_sets_.join(places, on="predictor")
    return sets.groupby("signal").agg(
        chromosome=("chromosome", "first"),
        SNPs=("predictor", "size"),
        start=("position", "min"),
        end=("position", "max"),
        purity=("purity", "first"),
        probability=("probability", "sum"),
    )


describe(model).round(2)

# %% [markdown]
# Here is the set of the strongest signal, along its chromosome.

# %%
strongest = model.evidence_["p_value"].drop("male").idxmin()
position = places["position"].reindex(X.columns, fill_value=0.0).rename("Position on the map")
axes = plot.credible_sets(model, strongest, positions=position)
axes.set_xlim(position[strongest] + np.array([-3, 3]))
axes

# %% [markdown]
# ## Are there weaker loci?
#
# The default search allows 0.1 false selections in all. To list more loci for follow-up, allow a
# share of them to be false instead. Each discovery is a credible set, whose `probability` is now
# the chance that it holds a SNP with an effect.

# %%
wider = mqdi.MultiQuantileSubset(false_discovery_rate=0.1, **settings).fit(X, y, groups=family)
describe(wider).sort_values("probability", ascending=False).round(2)

# %% [markdown]
# Only the locus on chromosome 4 is probable enough, which agrees with the Manhattan plot.
#
# The sets assume that the cause is among the SNPs. On a panel as sparse as this it seldom is, so
# read a set as the best markers of a locus, and allow that the cause may lie beside them.
