"""Refit a factor of many levels as a fixed effect, where its levels can have no standard errors.

The other coefficients then get the estimates and errors of ``y ~ x | unit``, at its cost. Those of
the factor's columns and the intercept are listed beside them, and are outside the covariance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqdi._arrays import Floats, Indices
from mqdi._fitting.wide_factors import read_indicators, wide_terms
from mqdi._inference.coding import FactorLevels
from mqdi._inference.estimation.refit import Refit, prepare_refit
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._messages import quote
from mqdi._statistics.absorption import Absorption
from mqdi._statistics.independence import Independence

# The time for a factor's covariance grows as the cube of its levels, and here passes ten seconds.
MOST_LEVELS = 1000


class AbsorbedTerm(NamedTuple):
    """A term of indicator `columns`, with each experiment's `codes`, as in `Indicators`."""

    term: int
    columns: Indices
    codes: list[Indices]
    is_within_groups: bool

    def prepare_refit(self, study: Study, k: int, predictors: Indices, options: Options) -> Refit:
        """Prepare experiment k's refit on the other `predictors`, with this term absorbed."""
        others = np.setdiff1d(predictors, self.columns)
        refit = prepare_refit(study, k, others, options, self.codes[k])
        absorption, labels = refit.absorption, study.labels
        assert absorption is not None
        is_present = absorption.level_weights[-1] > 0
        means = np.full((1 + len(self.columns), len(refit.coding.names)), np.nan)
        if not labels.absorbed or absorption.rank == _rank_if_crossed(absorption):
            table = study.tables[k].columns(refit.coding.positions)
            means[np.flatnonzero(is_present)] = absorption.effects(table)[-1][is_present]
        factor = FactorLevels(
            term=labels.term_names([self.term])[0],
            names=labels.names(self.columns),
            positions=self.columns,
            is_listed=np.bincount(self.codes[k], minlength=len(means))[1:] > 0,
            has_intercept=bool(options.fit_intercept) and not labels.absorbed,
            means=means,
            intercepts=np.full((len(means), len(refit.levels)), refit.response_centre),
        )
        if not options.fit_intercept:  # The indicators are then measured from zero.
            factor.means[0] = factor.intercepts[0] = 0.0
        return replace(refit, factor=factor)

    def describe(self, labels: Labels) -> str:
        """Say why the factor's coefficients have no standard errors."""
        name = quote(labels.term_names([self.term])[0])
        cause = f"The covariance of more than {MOST_LEVELS:,} levels of {name} is not formed"
        if self.is_within_groups:
            cause = f"Each level of {name} lies within one group"
        return (
            f"{cause}, so its coefficients and the intercept have no standard errors. The other "
            "terms have those of the model with that factor absorbed, as in y ~ x | unit."
        )


def find_absorbable_term(
    study: Study, predictors: Indices, independence: Independence, options: Options
) -> AbsorbedTerm | None:
    """Find the widest factor that has each level within one group, or has too many levels."""
    labels = study.labels
    if labels.structure is None or study.events or any(each.is_lazy for each in study.tables):
        return None
    for term in wide_terms(labels.terms, np.isin(np.arange(labels.n_predictors), predictors)):
        columns = labels.terms.columns([term])
        blocks = [table.select(columns).in_memory() for table in study.tables]
        found = [read_indicators(each, options.fit_intercept) for each in blocks]
        codes = [each.codes for each in found if each and each.are_zero_or_one]
        is_within_groups = independence.groups is not None and all(
            map(_is_nested, codes, independence.units)
        )
        is_wanted = is_within_groups or len(columns) > MOST_LEVELS
        if is_wanted and len(codes) == len(blocks) and len(columns) < len(predictors):
            return AbsorbedTerm(term, columns, codes, is_within_groups)
    return None


def fitted_levels(refit: Refit, slopes: Floats) -> FactorLevels | None:
    """Give any absorbed factor the intercepts that go with the fitted `slopes`, (M, d)."""
    if refit.factor is None or refit.absorption is None:
        return None
    intercepts = refit.factor.intercepts - refit.factor.means @ slopes.T
    effects = refit.response - refit.residuals - refit.fits.coefficients @ refit.columns.T
    for own, by_row, residuals in zip(intercepts.T, effects, refit.residuals, strict=True):
        # The fitted value of a wild response has lost its digits, and so gets no weight.
        found = Absorption(refit.absorption.codes, 1 / (1 + residuals**2)).effects(by_row)[-1]
        own[: len(found)] += refit.response_scale * found
    return refit.factor._replace(intercepts=intercepts)


def _is_nested(codes: Indices, groups: Indices) -> bool:
    group_of = np.zeros(codes.max() + 1, np.int64)
    group_of[codes] = groups
    return bool((group_of[codes] == groups).all())


def _rank_if_crossed(absorption: Absorption) -> int:
    """Return the rank at which the other factors leave all contrasts of the last one estimable."""
    others = Absorption(absorption.codes[:-1], absorption.weights)
    return others.rank + int(np.count_nonzero(absorption.level_weights[-1])) - 1
