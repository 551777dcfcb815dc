"""Take fixed effects out of a study before the fit, and estimate them after it."""

from dataclasses import replace

import numpy as np

from mqdi._arrays import Floats
from mqdi._inputs.study import Study
from mqdi._messages import quote
from mqdi._solver.problem import Experiment, Problem
from mqdi._statistics.independence import Independence
from mqdi._statistics.sandwich import FULL_LEVERAGE
from mqdi._tables.arrays import as_table

# With fewer units than this, holding out whole ones would leave too few folds or too much noise.
_FEWEST_UNITS = 20


def within_study(study: Study, problem: Problem) -> Study:
    """Replace each value by its difference from what the other rows' fixed effects predict.

    A new row of a known unit differs from its unit by as much, so the levels are calibrated for it.
    """
    tables, responses, kept = {}, [], []
    for name, table, each in zip(
        study.labels.experiments, study.tables, problem.experiments, strict=True
    ):
        assert each.absorption is not None
        leverages = each.absorption.leverages()
        kept.append(np.flatnonzero(leverages < FULL_LEVERAGE))
        if len(kept[-1]) < 2:
            raise ValueError(
                f"The fixed effects fit every row of experiment {quote(name)} exactly, which "
                "leaves nothing to learn the slopes from. Use factors with fewer levels."
            )
        factors = 1 / (1 - np.minimum(leverages / each.row_weights.clip(1), FULL_LEVERAGE))
        if id(each.design) not in tables:
            within = each.absorption.demean(table.toarray()) * (each.design.spread > 0)
            tables[id(each.design)] = as_table(within * factors[:, None])
        responses.append(each.absorption.demean(_bounded_response(each)) * factors)
    own_tables = tuple(tables[id(each.design)] for each in problem.experiments)
    return replace(study, tables=own_tables, responses=tuple(responses)).take(kept)


def with_whole_units(study: Study, independence: Independence) -> Independence:
    """Hold out a unit's rows together, since taking out its effect makes them dependent."""
    assert study.fixed_effects is not None
    counts = [len(np.unique(codes)) for codes in np.hstack(study.fixed_effects)]
    if independence.is_clustered or max(counts) < _FEWEST_UNITS:
        return independence
    return replace(independence, groups=[own[np.argmax(counts)] for own in study.fixed_effects])


def estimate_effects(study: Study, problem: Problem, coef: Floats) -> list[Floats]:
    """Return each factor's effects (C, levels) about their mean, and add that to `coef[:, 0]`."""
    sizes = [len(levels) for levels in study.labels.absorbed.values()]
    found = [np.full((len(coef), size), np.nan) for size in sizes]
    for k, (table, each) in enumerate(zip(study.tables, problem.experiments, strict=True)):
        assert each.absorption is not None
        cells = problem.cells_of(k)
        residuals = _bounded_response(each)[:, None] - table @ coef[cells, 1:].T
        factors = (each.absorption.effects(residuals), each.absorption.level_weights)
        for out, effects, totals in zip(found, *factors, strict=True):
            (present,) = totals.nonzero()
            mean = np.average(effects, axis=0, weights=totals)
            out[cells, present] = (effects[present] - mean).T
            coef[cells, 0] += mean
    return found


def _bounded_response(each: Experiment) -> Floats:
    """Bring in wild values, which would otherwise move the mean of their unit."""
    return each.centre + each.scale * each.response.clip(-each.reach, each.reach)
