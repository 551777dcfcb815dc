"""Say how strong each term's evidence is, and where it lies."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from mqdi._arrays import Floats, Indices
from mqdi._selection.candidates import Subset
from mqdi._selection.hypotheses import effects_of
from mqdi._selection.spread import tests_beyond_shift
from mqdi._selection.tester import Tester
from mqdi._statistics.contrasts import LOCATION, SPREAD

# The experiments where a term is said to act are chosen at this false discovery rate.
_FALSE_DISCOVERIES = 0.05


class Evidence(NamedTuple):
    """One member's p-values given the others; NaN where there is no such test.

    `log_p` is the logarithm of `p_value`, which orders even those that round to zero.
    `experiments` are those where the term has a clear effect. The last two are Bonferroni's
    over the experiments' own tests, which find an effect that pooling many of them would drown.
    """

    p_value: float
    p_location: float
    p_spread: float
    p_common_location: float = np.nan
    p_common_spread: float = np.nan
    log_p: float = np.nan
    experiments: tuple[int, ...] | None = None
    p_single_location: float = np.nan
    p_single_spread: float = np.nan


def member_evidence(tester: Tester, subset: Subset) -> list[Evidence]:
    """Test each member given the others, and a main effect without its interactions."""
    return [_evidence(tester, tester.terms.without(subset, term), term) for term in sorted(subset)]


def _evidence(tester: Tester, others: Subset, term: int) -> Evidence:
    if tester.terms.is_absorbed[term]:
        return Evidence(np.nan, np.nan, np.nan, experiments=())
    count = len(tester.hypotheses)
    log_p = tester.tests(others).log_p(np.arange(count), np.full(count, term))
    of_spread = log_p_of_spread(tester, others, term)
    found = summarise_tests(tester, np.array([term]), log_p[:, None], of_spread[:, None])
    p_values = {name: float(values[0]) for name, values in found.items()}
    return Evidence(experiments=_clear_in(tester, np.exp(log_p)), **p_values)


def log_p_of_spread(tester: Tester, subset: Subset, term: int) -> Floats:
    """Test one term's spread beyond its shift, (H,); the other hypotheses get zero."""
    log_p = np.zeros(len(tester.hypotheses))
    if len(wanted := hypotheses_of(tester, SPREAD)):
        tests = tests_beyond_shift(tester, subset, term)
        log_p[wanted] = tests.log_p(wanted, np.full(len(wanted), term))
    return log_p


def hypotheses_of(tester: Tester, contrast: int) -> Indices:
    """List the hypotheses that concern one contrast alone."""
    kinds = [{kind for _, kind in each.effects} for each in tester.hypotheses]
    return np.flatnonzero([each == {contrast} for each in kinds])


def in_single_experiments(tester: Tester, contrast: int) -> list[int]:
    """List the hypotheses of one contrast in one experiment."""
    return [h for h in hypotheses_of(tester, contrast) if len(tester.hypotheses[h].effects) == 1]


def across_experiments(tester: Tester, contrast: int, is_common: bool = False) -> list[int]:
    """List the pooled or the common hypothesis of one contrast in all experiments, if it exists."""
    effects = effects_of(tester.problem, range(len(tester.problem.experiments)), (contrast,))
    return [h for h, each in enumerate(tester.hypotheses) if each[:2] == (effects, is_common)]


def summarise_tests(
    tester: Tester, terms: Indices, log_p: Floats, of_spread: Floats
) -> dict[str, Floats]:
    """Turn the tests of some terms, (H, c), into the p-values of `Evidence`, by their names."""
    overall = (log_p - tester.hypothesis_shares[:, None]).min(axis=0)
    widths = tester.terms.widths[terms]
    for width in np.unique(widths):
        own = widths == width
        overall[own] += tester.overlap.log_share_spent(overall[own], width)
    overall = np.minimum(overall, 0.0)
    found = {"log_p": overall, "p_value": np.exp(overall)}
    for name, contrast, logs in (("location", LOCATION, log_p), ("spread", SPREAD, of_spread)):
        found[f"p_{name}"] = _bonferroni(logs[across_experiments(tester, contrast)])
        found[f"p_common_{name}"] = _bonferroni(logs[across_experiments(tester, contrast, True)])
        found[f"p_single_{name}"] = _bonferroni(logs[in_single_experiments(tester, contrast)])
    return found


def _bonferroni(log_p: Floats) -> Floats:
    """Combine the tests along the first axis; NaN if there are none."""
    if len(log_p) == 0:
        return np.full(log_p.shape[1], np.nan)
    return np.minimum(len(log_p) * np.exp(log_p.min(axis=0)), 1)


def _clear_in(tester: Tester, p_values: Floats) -> tuple[int, ...]:
    """Choose experiments by their own tests of location and spread (Benjamini and Hochberg)."""
    count = len(tester.problem.experiments)
    least, n_tests = np.ones(count), np.zeros(count)
    for hypothesis, p_value in zip(tester.hypotheses, p_values, strict=True):
        if len(hypothesis.effects) == 1:
            ((k, _),) = hypothesis.effects
            least[k], n_tests[k] = min(least[k], p_value), n_tests[k] + 1
    adjusted = stats.false_discovery_control(np.minimum(least * n_tests, 1))
    return tuple(np.flatnonzero(adjusted <= _FALSE_DISCOVERIES).tolist())
