"""The labelled estimates and covariance that `infer` returns."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mqdi._inference.analyses.imputation import combine_estimates
from mqdi._inference.analyses.overview import overview
from mqdi._inference.analyses.pooling import EFFECTS, pooled_table
from mqdi._inference.analyses.predictions import RowReader, fitted_quantiles, have_same_columns
from mqdi._inference.analyses.restrictions import (
    NAMED_HYPOTHESES,
    columns_of_terms,
    given_restrictions,
    named_restrictions,
)
from mqdi._inference.analyses.tables import (
    MODEL_AS_GIVEN,
    NotedFrame,
    coefficient_table,
    interval_table,
)
from mqdi._inference.analyses.wald import WaldTest, run_wald_test, table_of_terms
from mqdi._inference.estimates import Estimates
from mqdi._inference.former import upgraded
from mqdi._inputs.labels import Labels
from mqdi._inputs.memory import require_memory
from mqdi._inputs.options import check_choice, check_flag
from mqdi._messages import counted, listing, warn
from mqdi._results.display import MOST_ROWS
from mqdi._results.frames import are_crowding


class Inference:
    """The unpenalised refit of a selected model, with its covariance. `infer` returns one.

    Printed, or in a notebook, it shows its `summary`; where that is long, it shows the pooled
    coefficients of many experiments, or else a line for each predictor.

    Attributes
    ----------
    estimates : Series
        The refitted coefficients, indexed by `experiment`, `quantile` and `predictor`. They are
        ordered by experiment, then level, then intercept and selected predictors. A predictor has
        no entry in an experiment where it is absent or constant. A coefficient that the
        experiment does not identify is NaN, as are all at a level that censoring hides.
    covariance : DataFrame
        Their covariance, with that index on both axes; NaN where there is no standard error.
    method : str
        How the covariance was estimated: "nid", "ker", "smooth" or "boot".
    paired : bool
        Whether it takes row i of every experiment as one subject.

    Examples
    --------
    >>> import mqdi
    >>> data = mqdi.datasets.make_simulation(n_samples=200, n_features=20, random_state=0)
    >>> model = mqdi.MultiQuantileRegressor(0, quantiles=[0.25, 0.75]).fit(data.X, data.y)
    >>> result = mqdi.infer(model, data.X, data.y)
    >>> result.summary().columns[3:].tolist()
    ['coefficient', 'std_error', 'statistic', 'p_value', 'lower', 'upper']
    >>> result.wald_test("zero", predictors="x6").p_value < 0.001
    True
    """

    def __init__(
        self,
        estimates: Estimates,
        reader: RowReader | None,
        *,
        method: str,
        paired: bool,
        notes: Sequence[str],
    ) -> None:
        self.estimates = estimates.listed[0]
        self.method = method
        self.paired = paired
        self._estimates = estimates
        self._reader = reader
        self._notes = list(notes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state if "_estimates" in state else upgraded(state))

    @classmethod
    def combine(cls, results: Iterable["Inference"]) -> "Inference":
        """Combine the inferences from several imputed tables into one, by Rubin's rules.

        The estimates are averaged. Their covariance is the mean covariance plus that between the
        tables, with the degrees of freedom of Barnard and Rubin, as in the R package mice.

        Parameters
        ----------
        results : list of Inference
            Two or more, with the same coefficients. The surest way is to fit one model, and pass
            it to `infer` with each table in turn: splines then have the same knots in all.

        Returns
        -------
        Inference
            All its methods allow for the imputation.

        Examples
        --------
        >>> import mqdi, numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 1))
        >>> y = X[:, 0] + rng.normal(size=200)
        >>> draws = [y[:50, None] / 2 + 0.7 * rng.normal(size=(50, 1)) for _ in range(5)]
        >>> tables = [np.vstack([draw, X[50:]]) for draw in draws]  # As if 50 were missing.
        >>> model = mqdi.MultiQuantileRegressor(0).fit(tables[0], y)
        >>> combined = mqdi.Inference.combine([mqdi.infer(model, table, y) for table in tables])
        >>> bool(combined.summary().p_value[1] < 0.001)
        True
        """
        results = list(results) if isinstance(results, Iterable) else [results]
        if wrong := [each for each in results if not isinstance(each, Inference)]:
            raise TypeError(
                "combine takes a list of what infer returns, one for each imputed table; got "
                f"{type(wrong[0]).__name__} among them."
            )
        if len(results) < 2:
            raise ValueError("combine needs the results of two or more imputed tables.")
        if len(methods := dict.fromkeys(each.method for each in results)) > 1:
            raise ValueError(
                f"The results are by the methods {listing(methods)}. Pass one method to them all."
            )
        first, readers = results[0], [each._require_reader("combine()") for each in results]
        estimates = combine_estimates([each._estimates for each in results])
        notes = [first._notes[0], f"They combine {len(results)} imputed tables by Rubin's rules."]
        if not all(have_same_columns(readers[0], each) for each in readers):
            notes.append(
                "The models learnt different knots, centres or scales from their tables, so their "
                "coefficients mean different things. Fit one model, and pass it to every infer."
            )
            warn(notes[-1])
        notes += dict.fromkeys(note for each in results for note in each._notes[1:])
        return cls(estimates, readers[0], method=first.method, paired=first.paired, notes=notes)

    @cached_property
    def covariance(self) -> pd.DataFrame:
        """The covariance of `estimates`. It is large for many experiments, so it waits for use."""
        index, is_unknown = self._estimates.index, ~self._estimates.is_measured
        require_memory(len(listed := self.estimates.index) ** 2, "The covariance")
        matrix = self._estimates.covariance(np.arange(len(index)))
        matrix[is_unknown] = matrix[:, is_unknown] = np.nan
        frame = pd.DataFrame(matrix, index=index, columns=index, copy=False)
        return frame if len(listed) == len(index) else frame.reindex(index=listed, columns=listed)

    def __repr__(self) -> str:
        size = counted(len(self.estimates), "coefficient")
        return f"<Inference: {size}, method={self.method!r}, paired={self.paired}>"

    def __str__(self) -> str:
        with pd.option_context("display.max_rows", MOST_ROWS):
            return f"{self!r}\n{self._at_a_glance()!r}"

    def _repr_html_(self) -> str:
        return self._at_a_glance()._repr_html_()

    def summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return each coefficient with its standard error, t test and interval.

        Parameters
        ----------
        confidence : float, default=0.95
            The coverage of each interval on its own.

        Returns
        -------
        DataFrame
            With columns `experiment`, `quantile`, `predictor`, `coefficient`, `std_error`,
            `statistic`, `p_value`, `lower` and `upper`. It prints with notes, kept in
            ``attrs["notes"]``, which say that the selected model is treated as given.
        """
        return coefficient_table(self._estimates, confidence, self._notes)

    def pooled(
        self, confidence: float = 0.95, *, moderate: bool = True, effects: str = "random"
    ) -> pd.DataFrame:
        """Return each coefficient's overall value across experiments, and how much they differ.

        This is a meta-analysis of the experiments' estimates. It allows for paired experiments,
        and for groups that span them. The experiments must measure in the same units.

        Parameters
        ----------
        confidence : float, default=0.95
            The coverage of each interval on its own.
        moderate : bool, default=True
            Shrink the experiments' variances towards a common pattern before they become weights.
            Those of small experiments are so noisy that they overstate the spread. With False, the
            standard errors of `summary` are used as they are, as by metafor.
        effects : {"random", "common"}, default="random"
            With "random", the experiments' true coefficients may differ, and the interval is for
            the mean of the population of experiments that they stand for. With two or three
            experiments it is wide. "common" assumes one true coefficient in all of them, as a
            fixed-effect meta-analysis does, and its interval holds for these experiments only.

        Returns
        -------
        DataFrame
            With a row for each `quantile` and `predictor`: the overall `coefficient`, with its
            `std_error`, `statistic`, `p_value`, `lower` and `upper`; `between_sd`, the standard
            deviation of the true coefficients, which "common" takes as zero; `i_squared`, the share
            of the estimates' variance that is beyond chance; and `n_experiments`, the number that
            have a standard error and so count.
        """
        check_choice("effects", effects, tuple(EFFECTS))
        check_flag("moderate", moderate)
        if len(self._estimates.experiments) < 2:
            raise ValueError("pooled needs two or more experiments. For one, use summary().")
        if moderate:
            self._require_reader("pooled()", " Or pass moderate=False.")
        return pooled_table(self._estimates, confidence, moderate, effects, self._notes)

    def predict(self, X: Any, *, experiment: Any = None, confidence: float = 0.95) -> pd.DataFrame:
        """Return the refit's quantiles for new rows, each with a confidence interval.

        An interval is for the quantile itself. The range of a new response lies between the
        quantiles of two levels.

        Parameters
        ----------
        X, experiment
            As for the model's own `predict`.
        confidence : float, default=0.95
            The coverage of each interval on its own.

        Returns
        -------
        DataFrame
            With columns `experiment`, `row` (its label or position in `X`), `quantile`, `fitted`,
            `std_error`, `lower` and `upper`, in the order of the model's own predictions. A row
            that its experiment says nothing of, as with a level that it lacks, is NaN.
        """
        rows = fitted_quantiles(self._estimates, self._require_reader("predict()"), X, experiment)
        table = interval_table(rows, confidence, [MODEL_AS_GIVEN])
        del table["statistic"], table["p_value"]
        return table

    def wald_test(
        self,
        contrast: Any,
        value: Any = 0.0,
        *,
        predictors: Any = None,
        experiments: Any = None,
        quantiles: Any = None,
        correct: bool = True,
    ) -> WaldTest:
        """Test the hypothesis ``contrast @ coefficients == value``.

        Parameters
        ----------
        contrast : str, dict, list of dicts, DataFrame or matrix
            A named hypothesis: ``"equal across levels"`` (within each experiment),
            ``"equal across experiments"`` (at each level that they share) or ``"zero"``. Or each
            restriction's weights: a dict or Series by ``(experiment, quantile, predictor)``, a list
            of them, a frame with such columns, or a matrix in the order of `covariance`.
            Restrictions that follow from others count once. A named one is tested as far as the
            data identify it.
        value : float, or one for each restriction, default=0
            What the restrictions equal under the hypothesis: in their order, or as a dict or
            Series by their names. A named one runs through experiments, levels and predictors,
            each in the order that you list them, or else in that of `estimates`.
        predictors, experiments, quantiles : a label or a list of them, optional
            Narrow a named hypothesis. By default it covers all slopes; name an intercept as
            ``"(Intercept)"``. The name of a term stands for all its columns.
        correct : bool, default=True
            Allow for the noise in the estimated covariance, without which a test of many
            restrictions rejects far too often. False gives the plain statistic from `covariance`,
            as in quantreg's ``anova``. A single restriction is the same either way.

        Returns
        -------
        WaldTest
            With the F `statistic`, its `df` and `df_denominator`, the `p_value`, and `chi2`,
            which is `statistic` times `df`. Its ``summary(confidence=0.95)`` is a frame with each
            restriction's own estimate and interval.
        """
        check_flag("correct", correct)
        estimates = self._estimates
        if isinstance(contrast, str):
            columns = columns_of_terms(predictors, self.estimates.index, self._labels)
            hypothesis = named_restrictions(
                estimates, contrast, value, experiments, quantiles, columns
            )
        elif predictors is None and experiments is None and quantiles is None:
            hypothesis = given_restrictions(estimates, contrast, value)
        else:
            raise ValueError(
                "predictors, experiments and quantiles narrow a named hypothesis, and cannot be "
                "combined with a contrast given as weights."
            )
        if self._reader is not None:
            return run_wald_test(estimates, hypothesis, correct)
        test = run_wald_test(estimates, hypothesis, correct=False)
        note = "This result is from release 0.1.0, so the test is uncorrected. Run infer again."
        return replace(test, _notes=[note]) if correct and test.df > 1 else test

    def term_tests(
        self,
        contrast: str = "zero",
        *,
        experiments: Any = None,
        quantiles: Any = None,
        correct: bool = True,
    ) -> pd.DataFrame:
        """Test a named hypothesis of `wald_test` for each term in turn, given all the others.

        Parameters
        ----------
        contrast : {"zero", "equal across levels", "equal across experiments"}, default="zero"
        experiments, quantiles, correct
            As for `wald_test`.

        Returns
        -------
        DataFrame
            With columns `term`, `statistic`, `df`, `df_denominator` and `p_value`. A term that
            cannot be tested has NaN, and a warning says why.
        """
        check_choice("contrast", contrast, tuple(NAMED_HYPOTHESES))
        narrowed = {"experiments": experiments, "quantiles": quantiles, "correct": correct}
        run_test = partial(self.wald_test, contrast, **narrowed)
        return table_of_terms(run_test, contrast, self._estimates, self._labels)

    @property
    def _labels(self) -> Labels | None:
        return None if self._reader is None else self._reader.labels

    @property
    def _least_squares(self) -> pd.Series | None:
        return self._estimates.least_squares

    @property
    def _crowding(self) -> list[Hashable]:
        """The columns of factors of many levels, which overviews leave out."""
        labels, columns = self._labels, self._estimates.columns
        return [] if labels is None else labels.names(columns[are_crowding(labels, columns)])

    def _at_a_glance(self) -> NotedFrame:
        # Paired experiments are often different responses, whose average would mean nothing.
        may_pool = not self.paired and self._reader is not None
        return overview(self._estimates, self._notes, self._crowding, may_pool)

    def _require_reader(self, purpose: str, other_remedy: str = "") -> RowReader:
        if self._reader is None:
            raise ValueError(
                f"This Inference was stored by release 0.1.0, which did not keep what {purpose} "
                f"needs. Run infer again on the model and its data.{other_remedy}"
            )
        return self._reader
