"""The three simulated designs of the paper's Section 4."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import signal, stats

from mqdi._inputs.options import check_choice, check_count, read_levels, read_random_state

EXPERIMENTS = ("first", "second")
LEVELS = np.arange(1, 6) / 6
PREDICTOR_CORRELATION = 0.5
ERROR_CORRELATION = 0.7
ERROR_SCALE = 0.7

# The authors drew the slopes once, from U(0.05, 1), and kept them for every data set.
SLOPES = (
    0.4196178064, 0.6039076822, 0.1399324043, 0.8599996686, 0.7974094201, 0.1633751473,
    0.6261246452, 0.1269090617, 0.4212337959, 0.6384987725, 0.3214043830, 0.5735666034,
)  # fmt: skip


class SimulationDesign(NamedTuple):
    """Which predictors act in each experiment, numbered from 1 as in the paper."""

    location: tuple[tuple[int, ...], ...]
    scale: tuple[int, ...]
    degrees_of_freedom: int | None = None


INCOMPLETE = SimulationDesign(
    location=((4, 6, 9, 12, 15, 20), (1, 6, 12, 15, 20, 25)), scale=(1, 3)
)
DESIGNS = {
    "complete": SimulationDesign(location=((1, 6, 12, 15, 20),) * 2, scale=(3, 3)),
    "incomplete": INCOMPLETE,
    "incomplete_t": INCOMPLETE._replace(degrees_of_freedom=3),
}


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated study, with the truth behind it.

    Attributes
    ----------
    X : dict of DataFrame
        Predictors ``x1``, ``x2``, ... of the experiments ``"first"`` and ``"second"``.
    y : dict of Series
        The response of each experiment.
    quantiles : ndarray of shape (M,)
        The levels at which `coef` is given.
    coef : ndarray of shape (2, M, p)
        True slopes by experiment, level and predictor. The true intercepts are zero.
    support : ndarray of shape (p,)
        True for each predictor with a non-zero slope anywhere in `coef`.

    Examples
    --------
    >>> from mqdi.datasets import make_simulation
    >>> study = make_simulation(random_state=0)
    >>> list(study.X["first"].columns[study.support])
    ['x1', 'x3', 'x6', 'x12', 'x15', 'x20']
    """

    X: dict[str, pd.DataFrame]
    y: dict[str, pd.Series]
    quantiles: NDArray[np.float64]
    coef: NDArray[np.float64]
    support: NDArray[np.bool_]

    def __repr__(self) -> str:
        table = self.X[EXPERIMENTS[0]]
        return (
            f"<Simulation: {len(self.X)} experiments of {len(table)} rows by {table.shape[1]} "
            f"predictors; true predictors {', '.join(table.columns[self.support])}>"
        )


def make_simulation(
    design: Literal["complete", "incomplete", "incomplete_t"] = "complete",
    *,
    n_samples: int = 100,
    n_features: int = 100,
    quantiles: ArrayLike | None = None,
    random_state: Any = None,
) -> Simulation:
    """Draw one data set from a design of Dai, Müller and Carroll.

    Two experiments have normal predictors with correlation ``0.5 ** abs(i - j)``. A few shift
    the response. One more in each experiment, mapped into (0, 1), scales its error, and so acts
    at every level but the median. Row i of the two experiments has errors with correlation 0.7.

    Parameters
    ----------
    design : {"complete", "incomplete", "incomplete_t"}
        The same predictors act in both experiments, or only some of them do; the last design
        has bivariate t errors on 3 degrees of freedom in place of normal ones.
    n_samples : int
        Rows in each experiment.
    n_features : int
        Number of predictors: at least 20 for the complete design, and 25 for the others.
    quantiles : float or sequence of float, optional
        Levels at which to give the true slopes; by default 1/6, 2/6, ..., 5/6.
    random_state : int, SeedSequence, Generator or RandomState, optional
        Source of the predictors and errors. The slopes are always the authors' own.

    Returns
    -------
    Simulation
        With `X`, `y`, `quantiles`, and the true `coef` and `support`.

    Examples
    --------
    >>> from mqdi.datasets import make_simulation
    >>> study = make_simulation(n_samples=50, n_features=20, random_state=0)
    >>> {name: table.shape for name, table in study.X.items()}
    {'first': (50, 20), 'second': (50, 20)}
    """
    check_choice("design", design, tuple(DESIGNS))
    layout = DESIGNS[design]
    n_samples = check_count("n_samples", n_samples, at_least=1)
    n_features = check_count("n_features", n_features, at_least=max(map(max, layout.location)))
    (levels, _), form = read_levels(LEVELS if quantiles is None else quantiles, EXPERIMENTS)
    if form == "dict":
        raise ValueError("Both experiments have the same quantiles: give a number or a sequence.")

    # Unlike the estimators, this also takes NumPy's other seeds, such as a list of numbers.
    is_usual = isinstance(random_state, Real | np.random.RandomState)
    rng = read_random_state(random_state) if is_usual else np.random.default_rng(random_state)
    errors, error_quantiles = _draw_errors(rng, n_samples, levels, layout.degrees_of_freedom)
    names = [f"x{j + 1}" for j in range(n_features)]
    unused_slopes = iter(SLOPES)

    X, y = {}, {}
    coef = np.zeros((len(EXPERIMENTS), len(levels), n_features))
    for k, experiment in enumerate(EXPERIMENTS):
        slopes = np.zeros(n_features)
        for number in layout.location[k]:
            slopes[number - 1] = next(unused_slopes)
        scaling = layout.scale[k] - 1
        values = _draw_predictors(rng, n_samples, n_features)
        values[:, scaling] = stats.norm.cdf(values[:, scaling])
        response = values @ slopes + ERROR_SCALE * errors[k] * values[:, scaling]

        X[experiment] = pd.DataFrame(values, columns=names)
        y[experiment] = pd.Series(response, name="y")
        coef[k] = slopes
        coef[k, :, scaling] = ERROR_SCALE * error_quantiles
    return Simulation(X, y, levels, coef, support=np.any(coef != 0, axis=(0, 1)))


def _draw_predictors(rng: np.random.Generator, n_samples: int, n_features: int) -> NDArray:
    """Run an autoregression along each row, which needs no p x p covariance matrix."""
    shocks = rng.standard_normal((n_samples, n_features))
    shocks[:, 1:] *= np.sqrt(1 - PREDICTOR_CORRELATION**2)
    return signal.lfilter([1.0], [1.0, -PREDICTOR_CORRELATION], shocks, axis=1)


def _draw_errors(
    rng: np.random.Generator, n_samples: int, levels: NDArray, degrees_of_freedom: int | None
) -> tuple[NDArray, NDArray]:
    """Return errors of shape (2, n), and their marginal quantiles at `levels`."""
    errors = rng.standard_normal((2, n_samples))
    errors[1] = ERROR_CORRELATION * errors[0] + np.sqrt(1 - ERROR_CORRELATION**2) * errors[1]
    if degrees_of_freedom is None:
        return errors, stats.norm.ppf(levels)
    errors /= np.sqrt(rng.chisquare(degrees_of_freedom, n_samples) / degrees_of_freedom)
    # Older SciPy puts the median of t at 1e-16, which would count as a true effect.
    return errors, np.where(levels == 0.5, 0.0, stats.t.ppf(levels, degrees_of_freedom))
