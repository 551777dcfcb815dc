"""The whole method: scale, deal folds, fit the centre, fit the levels, and scale back."""

from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats
from mqdi._inputs.study import Study
from mqdi._shrinkage.censored import CensoredSample
from mqdi._shrinkage.design import pool_design, scale_responses
from mqdi._shrinkage.effects import measure_effects
from mqdi._shrinkage.folds import balanced_folds
from mqdi._shrinkage.levels import fit_levels
from mqdi._shrinkage.location import fit_location
from mqdi._shrinkage.new_experiment import NewExperiment
from mqdi._shrinkage.sample import Sample
from mqdi._statistics.independence import Independence, effective_size


class ShrinkageFit(NamedTuple):
    """Coefficients (C, 1 + p) by experiment and then level, and what was learnt on the way.

    `effects`, (T, 3), are those of `measure_effects`, with zeros for the terms that never vary.
    `new_experiment` is None unless several experiments share one response and its levels, and
    censoring hides none of their medians.
    """

    coef: Floats
    prior_weights: dict[str, float]
    effects: Floats
    n_folds: int
    new_experiment: NewExperiment | None


def fit_shrinkage(study: Study, independence: Independence) -> ShrinkageFit:
    """Fit every cell of a study."""
    labels = study.labels
    weights = list(study.row_weights)
    if independence.is_sampled:
        weights = [own * effective_size(own) / own.sum() for own in weights]
    has_common = len(weights) > 1 and labels.form != "responses"
    design = pool_design(study, weights)
    units = scale_responses(study.responses, weights, has_common)
    tables, sizes = design.tables, design.term_sizes
    if len(sizes) == 0:  # A column of zeros spares every later step the case of no terms.
        tables, sizes = [np.c_[table, np.zeros(len(table))] for table in tables], np.array([1])
    sample = Sample(tables, units.values, np.concatenate(weights), np.append(1, sizes), has_common)
    folds = balanced_folds(sample, independence)
    levels = np.unique(np.concatenate([[0.5], *labels.levels]))
    if study.events is None:
        location = fit_location(sample, folds, units.trust)
        coef = fit_levels(sample, folds, location, levels)
    else:
        censored = CensoredSample(sample, np.concatenate(study.events), str(labels.censoring))
        location, coef = censored.fit(folds, levels)
    coef = coef[:, :, : 1 + design.coding.shape[1]]
    places = [levels.searchsorted(own) for own in labels.levels]
    effects, wanted = np.zeros((len(labels.terms), 3)), [coef[k, at] for k, at in enumerate(places)]
    effects[design.terms] = measure_effects(design, sample, wanted)
    coef *= units.scales[:, None, None]
    coef[:, :, 0] += units.centres[:, None]
    cells = np.vstack([design.unscale(k, coef[k, at]) for k, at in enumerate(places)])
    new = None
    is_alike = has_common and all(np.array_equal(at, places[0]) for at in places)
    if is_alike and not np.isnan(coef[:, levels.searchsorted(0.5)]).any():
        filled = np.array([design.unscale(k, own, fill_absent=True) for k, own in enumerate(coef)])
        medians = filled[:, levels.searchsorted(0.5)]
        new = NewExperiment.among(filled[:, places[0]], medians, labels.levels[0])
    return ShrinkageFit(cells, location.weights, effects, folds.n_folds, new)
