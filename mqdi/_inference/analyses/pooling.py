"""The average of each coefficient across experiments: a meta-analysis."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from mqdi._arrays import Floats, Indices
from mqdi._inference.analyses.freedom import coefficient_df
from mqdi._inference.analyses.restrictions import rounded_level
from mqdi._inference.analyses.tables import NotedFrame, interval_table
from mqdi._inference.estimates import Estimates
from mqdi._results.frames import label_index

EFFECTS = {
    "random": "Each coefficient is the mean over experiments in a random-effects model, and "
    "between_sd is how much their true coefficients differ. They must share their units.",
    "common": "Each coefficient is assumed to be the same in all experiments, which must share "
    "their units. A large i_squared speaks against that assumption.",
}
# With fewer experiments than this, their spread is too uncertain to lead with, or to rely on.
ENOUGH_TO_POOL = 5
# An experiment's own variance and the experiments' common pattern count equally at this many
# degrees of freedom: about 400 independent rows at the median.
_PRIOR_DF = 50.0
# The restricted likelihood may have several maxima, so a grid on this range of logarithms of the
# between variance, relative to the estimates' own, comes before the search.
_LOG_GRID = np.linspace(-16, 4, 41)
# Relative to the estimates' variance, a sampling variance below this is rounding.
_NO_VARIANCE = 1e-12


class Pooled(NamedTuple):
    """One coefficient's average, and how much the experiments differ."""

    coefficient: float
    std_error: float
    df: float
    between_sd: float
    i_squared: float
    n_experiments: int


def pooled_table(
    estimates: Estimates, confidence: float, moderate: bool, effects: str, notes: Sequence[str]
) -> NotedFrame:
    """Return the pooled coefficients with their intervals, and say what they mean."""
    note = EFFECTS[effects]
    if effects == "random" and len(estimates.experiments) < ENOUGH_TO_POOL:
        note += (
            " With so few experiments, between_sd is rough and the intervals can be wide. To "
            'assume one effect in all of them, pass effects="common".'
        )
    return interval_table(_pool(estimates, moderate, effects), confidence, [note, *notes])


def _pool(estimates: Estimates, moderate: bool, effects: str) -> pd.DataFrame:
    """Return a row of `Pooled` for each level and column, after `quantile` and `predictor`."""
    is_usable = (estimates.errors > 0) & _is_comparable(estimates)
    members: dict[float, dict[Hashable, list[int]]] = {}
    levels: dict[float, float] = {}
    series, has_place = estimates.listed
    listed = zip(series.index, np.cumsum(has_place) - 1, has_place, strict=True)
    for (_, level, name), place, is_placed in listed:
        levels.setdefault(key := rounded_level(level), level)
        own = members.setdefault(key, {}).setdefault(name, [])
        own += [place] * int(is_placed and is_usable[place])
    df = coefficient_df(estimates)
    working = estimates.flatten([each.working_variances for each in estimates.experiments])
    variance_df = df if estimates.is_smoothed else 1 / (1 / df + 1 / estimates.density_df)

    def pool_places(places: Indices) -> Pooled:
        values = estimates.values[places]
        if len(values) < 2:
            return Pooled(np.append(values, np.nan)[0], np.nan, np.nan, np.nan, np.nan, len(values))
        covariance = estimates.covariance(places, is_stabilised=moderate)
        if moderate:
            covariance = _moderated(covariance, working[places], variance_df[places])
        if effects == "random":
            return random_effects(values, covariance, df[places].min())
        # As in metafor, raw variances count as known, unless clusters or imputations gave them.
        is_known = not (moderate or estimates.is_clustered or len(estimates.between(places)))
        return common_effect(values, covariance, np.where(is_known, np.inf, variance_df[places]))

    keys = [(key, name) for key, by_name in members.items() for name in by_name]
    rows = [pool_places(np.array(members[key][name], dtype=np.int64)) for key, name in keys]
    table = pd.DataFrame(rows, columns=list(Pooled._fields))
    table.insert(0, "predictor", label_index(name for _, name in keys))
    table.insert(0, "quantile", np.array([levels[key] for key, _ in keys], dtype=float))
    return table


def common_effect(values: Floats, covariance: Floats, variance_df: Floats) -> Pooled:
    """Average estimates of one true value by their inverse variances, which have these df."""
    precisions = 1 / np.diag(covariance)
    weights = precisions / precisions.sum()
    mean = weights @ values
    # Noise in the variances averages out only over independent experiments (Satterthwaite).
    is_independent = np.count_nonzero(covariance) == len(values)
    noise = np.sum(weights**2 / variance_df) if is_independent else 1 / variance_df.min()
    cochran, expected = precisions @ (values - mean) ** 2, _expected_cochran(covariance)
    return Pooled(
        coefficient=mean,
        std_error=np.sqrt(max(weights @ covariance @ weights, 0)),
        df=1 / noise if noise else np.inf,
        between_sd=0.0,
        i_squared=1 - expected / cochran if cochran > expected + _NO_VARIANCE else 0.0,
        n_experiments=len(values),
    )


def random_effects(values: Floats, covariance: Floats, covariance_df: float) -> Pooled:
    """Average estimates whose true values vary, given their sampling covariance.

    The between variance is by restricted maximum likelihood, and the weights are inverse total
    variances. The standard error is from the scatter of the estimates (CR2; Tipton, 2015), so it
    holds even if the weights are poor. Scatter cannot show an error that all the estimates share:
    that part comes from `covariance`, which has `covariance_df` degrees of freedom. Scatter also
    vanishes when estimates tie, so the error is at least that of a common effect.
    """
    count = len(values)
    unit, centre = values.var(ddof=1) + np.median(np.diag(covariance)), np.median(values)
    least = common_effect(values, covariance, np.ones(count)).std_error ** 2 / unit
    values = (values - centre) / np.sqrt(unit)
    covariance = covariance / unit + _NO_VARIANCE * np.eye(count)
    between = _between_variance(values, covariance)
    total = covariance + between * np.eye(count)
    weights = 1 / np.diag(total) / np.sum(1 / np.diag(total))
    mean = weights @ values

    factors = weights**2 / (1 - weights)
    with_mean = total @ weights
    residual_covariance = total - with_mean - with_mean[:, None] + weights @ with_mean
    expected_scatter = factors @ np.diag(residual_covariance)
    scatter_df = expected_scatter**2 / (factors @ residual_covariance**2 @ factors)
    scatter = factors @ (values - mean) ** 2 * min(weights @ with_mean / expected_scatter, 1)
    shared = max(weights @ with_mean - expected_scatter, 0)
    variance, df = scatter + shared, scatter_df
    if shared > _NO_VARIANCE:
        df = variance**2 / (scatter**2 / scatter_df + shared**2 / covariance_df)
    if variance < least:  # These degrees of freedom give the longer of the two 95% intervals.
        own, common = special.stdtrit([df, covariance_df], 0.975)
        variance, df = least, special.stdtridf(0.975, max(own * np.sqrt(variance / least), common))

    # Higgins and Thompson's typical sampling variance, less what the experiments share.
    precisions = 1 / np.diag(covariance)
    typical = _expected_cochran(covariance) / (
        precisions.sum() - precisions @ precisions / precisions.sum()
    )
    return Pooled(
        coefficient=centre + mean * np.sqrt(unit),
        std_error=np.sqrt(variance * unit),
        df=df,
        between_sd=np.sqrt(between * unit),
        i_squared=between / (between + max(typical, _NO_VARIANCE)),
        n_experiments=count,
    )


def _expected_cochran(covariance: Floats) -> float:
    """Return the mean of Cochran's Q if the true values are equal: K - 1 without dependence."""
    precisions = 1 / np.diag(covariance)
    return float(len(covariance) - precisions @ covariance @ precisions / precisions.sum())


def _between_variance(values: Floats, covariance: Floats) -> float:
    """Maximise the restricted likelihood, in coordinates where the estimates are independent."""
    variances, ones = np.diag(covariance), np.ones(len(values))
    if np.count_nonzero(covariance) > len(values):
        variances, axes = np.linalg.eigh(covariance)
        variances, values, ones = np.maximum(variances, _NO_VARIANCE), values @ axes, ones @ axes

    def deviance(log_between: float) -> float:
        totals = variances + np.exp(log_between)
        information = np.sum(ones**2 / totals)
        residuals = values - ones * np.sum(ones * values / totals) / information
        return float(np.sum(np.log(totals) + residuals**2 / totals) + np.log(information))

    start = _LOG_GRID[np.argmin([deviance(each) for each in _LOG_GRID])]
    step = _LOG_GRID[1] - _LOG_GRID[0]
    best = optimize.minimize_scalar(
        deviance, bounds=(start - step, start + step), method="bounded", options={"xatol": 1e-8}
    )
    return float(np.exp(best.x)) if best.fun < deviance(-np.inf) else 0.0


def _moderated(covariance: Floats, working: Floats, df: Floats) -> Floats:
    """Shrink the logarithms of the variances towards a common multiple of the `working` ones.

    A small experiment's variance is so noisy that, as it stands, it would weigh the experiments
    badly, and pass chance off as real differences between them.
    """
    variances = np.diag(covariance)
    is_known = working > 0
    if not is_known.any():
        return covariance
    excess, own_df = np.log(variances[is_known] / working[is_known]), df[is_known]
    roots = np.ones(len(variances))
    shrinkage = _PRIOR_DF / (_PRIOR_DF + own_df)
    roots[is_known] = np.exp(shrinkage * (np.average(excess, weights=own_df) - excess) / 2)
    return covariance * np.outer(roots, roots)


def _is_comparable(estimates: Estimates) -> np.ndarray:
    """Leave out an intercept that holds the effect of a predictor which is constant there."""
    marks = np.ones(len(estimates.values), bool)
    for each, _, places in estimates.cells:
        if each.coding.has_intercept and each.coding.constant_values.any():
            marks[places[0]] = False
    return marks
