"""Test each term alone, as in a genome-wide association study."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mqdi._arrays import Floats, Indices
from mqdi._docstrings import documented
from mqdi._estimators.scan_kinship import read_kinship
from mqdi._fitting.build import build_problem, settle_options
from mqdi._fitting.wide_factors import for_score_tests
from mqdi._inputs.cautions import warn_of_doubtful_data, warn_of_undeclared_limits
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from mqdi._inputs.study import Study
from mqdi._inputs.weights import require_sample_size
from mqdi._messages import listing, quote, shortened, warn
from mqdi._results.frames import label_index
from mqdi._results.progress import progress
from mqdi._selection.diagnostics import warn_of_dependence
from mqdi._selection.scan import inflation_factor, scan_terms
from mqdi._selection.tester import Tester

# A term is said to act on location, or on spread, below this p-value.
_CLEAR = 0.01
_EFFECTS = np.array(["unclear", "location", "spread", "both"], dtype=object)


@documented
def scan(
    X: Any,
    y: Any = None,
    *,
    quantiles: Any = 0.5,
    adjust: Any = None,
    kinship: Any = None,
    formula: str | None = None,
    terms: Any = None,
    sample_weight: Any = None,
    experiment: Any = None,
    groups: Any = None,
    event: Any = None,
    censoring: str | None = None,
    paired: bool | None = None,
    serial: bool = False,
    weight_kind: str = "frequency",
    fit_intercept: bool = True,
    experiment_weights: Any = None,
    drop_incomplete: bool = False,
    fill_missing: bool = False,
    allow_absent: bool = False,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Test each term alone for an effect on the response's quantiles, given the terms in `adjust`.

    The tests are the rank-score tests of `MultiQuantileSubset`. Only the adjusting terms are
    fitted, so a scan of a million terms costs little more than reading them. Give several levels,
    such as ``quantiles=[0.1, 0.3, 0.5, 0.7, 0.9]``: that finds shifts with more power than the
    median alone, and changes of spread too.

    Parameters
    ----------
    adjust : term or list of terms, optional
        The names of the terms of `X` that are in every model, such as age, sex and principal
        components. They are not tested, and have no row in the result.
    kinship : (n, n) array or DataFrame, optional
        The relatedness of the rows, from a pedigree or from markers, on any scale. It must be
        symmetric and positive semi-definite. If it and `X` both have row labels, they are matched
        by those. It takes one table, without weights, `groups` or `serial`.
    experiment_weights : sequence, dict by experiment, or "inverse_noise", optional
        The experiments' shares of the significance level in `p_value`.

    Returns
    -------
    DataFrame
        A row for each term, in the table's order, with these columns. A p-value is NaN where one
        level or one experiment leaves no such test, and for a term that is constant or that the
        adjusting terms determine. ``attrs["inflation"]`` is the genomic inflation factor of
        `p_location`, which is near 1 if few terms have effects and the rows are independent.
        With `fill_missing`, ``attrs["n_filled"]`` counts the values that were filled in.

        - `p_value`: for any effect. It combines the other tests, and allows for their number.
        - `p_location`, `p_spread`: for a shift, and for a change of spread beyond that shift,
          each of any size and sign in each experiment.
        - `effect`: ``"location"``, ``"spread"``, ``"both"`` or ``"unclear"``, as those tests are
          below 0.01. It does not allow for the number of terms.
        - `df`: the term's number of columns.
        - `p_common_location`, `p_common_spread`: for one direction in all experiments.
        - `q_value`: the least false discovery rate at which Benjamini and Hochberg's procedure
          would report the term, by its `p_value`.

    Examples
    --------
    >>> import numpy as np
    >>> import mqdi
    >>> rng = np.random.default_rng(0)
    >>> X = rng.binomial(2, 0.3, (1000, 500))
    >>> y = X[:, 0] + 0.4 * X[:, 1] + (1 + 0.5 * X[:, 2]) * rng.standard_normal(1000)
    >>> found = mqdi.scan(X, y, quantiles=[0.1, 0.3, 0.5, 0.7, 0.9], adjust="x0")
    >>> found.query("q_value < 0.01")["effect"].to_dict()
    {'x1': 'location', 'x2': 'spread'}
    """
    options = Options.among(locals())
    study = read_study(X, y, sample_weight, experiment, options, groups, event, censoring)
    warn_of_doubtful_data(study, options)
    warn_of_undeclared_limits(study)
    require_sample_size(study)
    independence = study.independence(paired, options)
    options = settle_options(study, replace(options, penalty_factor=_unpenalised(adjust, study)))
    problem = for_score_tests(build_problem(study, options))
    if kinship is not None:
        kinship = read_kinship(kinship, study, problem, independence)
    weights, n_threads = options.experiment_weights, options.n_threads
    tester = Tester(problem, independence, weights, n_threads, kinship=kinship)
    _warn_of_hidden_levels(study.labels, tester)
    with progress("Tests", None, verbose) as on_step, tester.blas_threads():
        tested, p_values = scan_terms(tester, on_step)
        if kinship is None:
            warn_of_dependence(tester, tester.terms.forced)
    frame = evidence_frame(study.labels, tested, p_values)
    is_known, q_values = np.isfinite(p_values["p_value"]), np.full(len(tested), np.nan)
    if is_known.any():
        q_values[is_known] = stats.false_discovery_control(p_values["p_value"][is_known])
    elif len(tested):
        warn(
            "No term could be tested, so every p-value is NaN. The response may be constant or "
            "wholly censored, or the adjusting terms may leave nothing of it or of the others."
        )
    frame["q_value"] = q_values
    frame.attrs["inflation"] = inflation_factor(p_values["p_location"])
    if fill_missing:  # Several responses share one table, and so its gaps.
        total = max if study.labels.form == "responses" else sum
        frame.attrs["n_filled"] = int(total(study.n_filled.values()))
    return frame


def _unpenalised(adjust: Any, study: Study) -> Floats:
    """Return penalty factors that are zero for the adjusting terms."""
    factors = np.ones(len(study.labels.terms))
    if len(factors) == 0:
        raise ValueError("There is no term to test. Name some on the right side of the formula.")
    is_column = np.shape(adjust) == (study.sources[0].n_rows,) != factors.shape
    if np.ndim(adjust) > 1 or (is_column and np.asarray(adjust).dtype.kind in "if"):
        raise TypeError(
            "adjust takes the names of terms of X, and not their values. Put the covariates in X, "
            "as in X.join(covariates), and pass adjust=list(covariates)."
        )
    if adjust is not None:
        factors[study.labels.term_positions(adjust, "adjust")] = 0.0
    return factors


def _warn_of_hidden_levels(labels: Labels, tester: Tester) -> None:
    found = []
    for name, asked, each in zip(
        labels.experiments, labels.levels, tester.problem.experiments, strict=True
    ):
        if len(hidden := np.setdiff1d(asked, each.levels)):
            where = f" in experiment {quote(name)}" * (len(labels.experiments) > 1)
            found.append(f"{listing(hidden)}{where}, for which the tests use {each.levels[-1]:.3g}")
    if found:
        warn(
            f"Censoring hides some quantile levels: {shortened(found, separator='; ')}. That is "
            "the last level that can be seen, so the p-values say nothing of those beyond it."
        )


def evidence_frame(labels: Labels, terms: Indices, p_values: Mapping[str, Floats]) -> pd.DataFrame:
    """Label some terms' evidence, which is given by the names of the fields of `Evidence`."""
    location, spread = (
        np.any([p_values[f"p{scope}_{kind}"] < _CLEAR for scope in ("", "_common", "_single")], 0)
        for kind in ("location", "spread")
    )
    columns: dict[str, Any] = {
        name: p_values[name] for name in ("p_value", "p_location", "p_spread")
    }
    columns |= {"effect": _EFFECTS[location + 2 * spread], "df": labels.terms.df[terms]}
    columns |= {name: p_values[name] for name in ("p_common_location", "p_common_spread")}
    return pd.DataFrame(columns, label_index(labels.term_names(terms), "predictor"))
