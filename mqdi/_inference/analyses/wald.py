"""The Wald test of linear restrictions on the coefficients."""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from mqdi._arrays import Floats, Indices
from mqdi._inference.analyses.freedom import calibrate, contrast_df
from mqdi._inference.analyses.restrictions import Restrictions, UntestableError
from mqdi._inference.analyses.tables import MODEL_AS_GIVEN, interval_table, with_notes
from mqdi._inference.coding import changes_along
from mqdi._inference.estimates import Estimates
from mqdi._inputs.labels import Labels
from mqdi._messages import counted, listing, warn
from mqdi._results.frames import INTERCEPT, label_index

# Restrictions are scaled to length one, so one that is this close to the others repeats them.
_REDUNDANT = 1e-11
# In units of the coefficients' own variances; below this, a restriction's variance is rounding.
_NO_VARIANCE = 1e-12
# Repeated restrictions must ask for the same value, up to this share of it.
_SAME_VALUE = 1e-8
# Changes along unknown directions that cancel to this share cancel exactly.
_DEPENDENT_CHANGES = 1e-7
# A covariance from B resamples inflates a statistic of r restrictions by about B / (B - r).
_RESAMPLES_PER_RESTRICTION = 20
_TEST_FEWER = "Test fewer predictors, levels or experiments at once."


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest:
    """The result of `Inference.wald_test`, which describes its attributes."""

    hypothesis: str
    chi2: float
    df: int
    df_denominator: float
    _names: Sequence[Hashable]
    _estimates: Floats
    _errors: Floats
    _values: Floats
    _own_df: Floats
    _notes: Sequence[str] = ()

    @property
    def statistic(self) -> float:
        """The F statistic: `chi2` divided by `df`."""
        return self.chi2 / self.df

    @property
    def p_value(self) -> float:
        """The chance of a larger `statistic` under the hypothesis."""
        return float(stats.f.sf(self.statistic, self.df, self.df_denominator))

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return each restriction's own estimate, t test and interval."""
        columns = {
            "contrast": label_index(self._names),
            "estimate": self._estimates,
            "std_error": self._errors,
            "df": self._own_df,
        }
        return interval_table(columns, confidence, [MODEL_AS_GIVEN, *self._notes], self._values)

    def __repr__(self) -> str:
        lines = [
            f"Wald test of {self.hypothesis}, with the selected model as given:",
            f"F = {self.statistic:.4g} on {self.df} and {self.df_denominator:.0f} degrees of "
            f"freedom, p = {self.p_value:.3g}",
        ]
        return "\n".join([*lines, *self._notes])


def run_wald_test(estimates: Estimates, hypothesis: Restrictions, correct: bool) -> WaldTest:
    """Test a hypothesis, with or without the corrections of a joint test."""
    places = np.flatnonzero(hypothesis.matrix.any(axis=0))
    matrix, coefficients = hypothesis.matrix[:, places], estimates.values[places]
    unknown = _changes(estimates, matrix, places, is_measuring=True)
    rows, targets = _testable_part(matrix, hypothesis.values, unknown)
    n_lost = len(matrix) - len(rows)
    if n_lost and not (hypothesis.is_named and len(rows)):
        lost = listing(itertools.compress(hypothesis.names, map(np.any, unknown)))
        raise UntestableError(
            f"The restrictions {lost} cannot be tested: they rest on coefficients with no estimate "
            "or no standard error. The notes of summary() say why. Leave them out."
        )
    if not hypothesis.is_named:
        rows, targets = _without_repeats(rows, targets)
    _check_resamples(estimates.n_resamples, len(rows), correct)

    reported = estimates.covariance(places)
    covariance = estimates.within(places, is_stabilised=correct and len(rows) > 1)
    whitened, targets = _whiten(rows, targets, covariance)
    inflation, df = calibrate(estimates, whitened, covariance, places, correct)
    if df <= 0:
        raise UntestableError(_too_many(len(rows), df))
    errors = np.sqrt(np.maximum(np.sum((matrix @ reported) * matrix, axis=1), 0))
    is_unidentified = _changes(estimates, matrix, places, is_measuring=False).any(axis=1)
    note = f"It leaves out {counted(n_lost, 'restriction')} that the data cannot test."
    return WaldTest(
        hypothesis.description,
        float(np.sum((whitened @ coefficients - targets) ** 2)) / inflation,
        len(rows),
        df,
        hypothesis.names,
        np.where(is_unidentified, np.nan, matrix @ coefficients),
        np.where(unknown.any(axis=1), np.nan, errors),
        hypothesis.values,
        contrast_df(estimates, matrix, places),
        [note] * (n_lost > 0),
    )


def table_of_terms(
    run_test: Callable[..., WaldTest], contrast: str, estimates: Estimates, labels: Labels | None
) -> pd.DataFrame:
    """Call `run_test` on each term that has a coefficient, as its `predictors`."""
    notes = [f"Each row is a Wald test of {contrast!r} for one term.", MODEL_AS_GIVEN]
    if labels is None:
        terms = [name for name in estimates.index.levels[2] if name != INTERCEPT]
    else:
        numbers = np.unique(labels.terms.of_column[estimates.columns]).tolist()
        terms = labels.term_names(numbers)
        if labels.terms.margins.keys() & numbers:
            notes.append("A term within an interaction is tested where its partners are zero.")
    rows, failures = [], {}
    for term in terms:
        try:
            test = run_test(predictors=[term])
            rows.append((test.statistic, test.df, test.df_denominator, test.p_value))
        except UntestableError as error:
            failures[term] = error
            rows.append((np.nan, 0, np.nan, np.nan))
    if failures:
        notes.append(f"No test of {listing(failures)}. {next(iter(failures.values()))}")
        warn(notes[-1])
    table = pd.DataFrame(rows, columns=["statistic", "df", "df_denominator", "p_value"])
    return with_notes({"term": label_index(terms), **table}, notes)


def _changes(estimates: Estimates, matrix: Floats, places: Indices, is_measuring: bool) -> Floats:
    """Return each restriction's change along the unmeasured, or the unidentified, directions."""
    changes = [np.empty((len(matrix), 0))]
    for each, m, _, weights, _ in estimates.cell_parts(matrix, places):
        directions = each.unmeasured[m] if is_measuring else each.unidentified(m)
        if directions.size:
            changes.append(changes_along(weights, each.coding, directions))
    return np.hstack(changes)


def _testable_part(matrix: Floats, values: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Keep the combinations of restrictions that no unknown direction changes.

    So a factor whose reference level is lacking is still tested on the levels that are there.
    """
    is_free = ~changes.any(axis=1)
    if is_free.all():
        return matrix, values
    balanced, lengths = _balanced(changes[~is_free])
    combinations = linalg.null_space(balanced.T, rcond=_DEPENDENT_CHANGES).T
    combinations = np.where(np.abs(combinations) > _REDUNDANT, combinations, 0.0) / lengths
    return (
        np.vstack([matrix[is_free], combinations @ matrix[~is_free]]),
        np.concatenate([values[is_free], combinations @ values[~is_free]]),
    )


def _without_repeats(matrix: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Drop the restrictions that follow from others."""
    # The rank is judged on the weights alone, which the data cannot bring close to each other.
    balanced, lengths = _balanced(matrix)
    axes, strengths, _ = np.linalg.svd(balanced, full_matrices=False)
    span, wanted = axes[:, strengths > _REDUNDANT], values / lengths
    if np.abs(wanted - span @ (span.T @ wanted)).max() > _SAME_VALUE * np.abs(wanted).max():
        raise ValueError("The rows of contrast and their values contradict each other.")
    if span.shape[1] == len(matrix):
        return matrix, values
    kept = linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]]
    return matrix[kept], values[kept]


def _whiten(matrix: Floats, values: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Restate independent restrictions so that their estimates have the identity as covariance."""
    # First they are made orthonormal in units of standard errors, so that no one's units matter.
    errors = np.sqrt(np.maximum(np.diag(covariance), 0))
    units = np.where(errors > 0, errors, 1.0)
    rows, triangle = np.linalg.qr((matrix * units).T)
    rows, values = rows.T / units, linalg.solve_triangular(triangle, values, trans="T")
    try:
        root = np.linalg.cholesky(rows @ covariance @ rows.T)
    except np.linalg.LinAlgError:
        root = np.zeros((1, 1))
    if np.diag(root).min() ** 2 <= _NO_VARIANCE:
        raise UntestableError(
            "The contrast cannot be tested, because some combination of its rows has no estimated "
            "variance, as when responses are copies or fitted exactly, or when there are more "
            f"restrictions than groups. {_TEST_FEWER}"
        )
    solve = functools.partial(linalg.solve_triangular, root, lower=True)
    return solve(rows), solve(values)


def _too_many(n_restrictions: int, df: float) -> str:
    return (
        f"{counted(n_restrictions, 'restriction')} are too many to test at once: with these groups "
        f"or this series, the covariance has about {df + n_restrictions - 1:.0f} degrees of "
        f"freedom. {_TEST_FEWER}"
    )


def _check_resamples(n_resamples: int | None, n_restrictions: int, correct: bool) -> None:
    enough = _RESAMPLES_PER_RESTRICTION * n_restrictions
    if n_resamples is None or n_resamples >= enough:
        return
    message = (
        f"n_resamples={n_resamples} is too few to test "
        f"{counted(n_restrictions, 'restriction')} at once. Use at least {enough}"
    )
    if n_resamples <= n_restrictions:
        raise UntestableError(f"{message}.")
    is_corrected = correct and n_restrictions > 1
    warn(f"{message}, or the p-value will be {'rough' if is_corrected else 'too small'}.")


def _balanced(matrix: Floats) -> tuple[Floats, Floats]:
    """Scale the columns to a size of one, and then the rows; return the rows' divisors too."""
    sizes = np.abs(matrix).max(axis=0)
    matrix = matrix / np.where(sizes > 0, sizes, 1.0)
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1.0
    return matrix / lengths[:, None], lengths
