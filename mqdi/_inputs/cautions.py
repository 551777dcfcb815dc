"""Warnings about data that can be fitted, but that probably mean something else."""

from collections.abc import Callable, Iterator

import numpy as np

from mqdi._arrays import Floats, Indices, Mask
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.study import Study
from mqdi._messages import counted, listing, quote, shortened, warn
from mqdi._statistics.wild import RESPONSE_JUMP, ordinary_distance
from mqdi._tables.arrays import DenseTable, SparseTable
from mqdi._tables.table import PredictorTable

# Fewer rows than this may take only two values by chance.
_FEWEST_ROWS = 10
# A limit holds at least so many rows, and so many times as many as any value between the ends.
_FEWEST_AT_LIMIT, _HEAP_RATIO = 5, 3
# Or else, among this many distinct values, it holds this many times as many rows as is usual.
_MANY = 10
# A fitted quantile reaches a limit if it does so in this share of the rows.
_SHARE_BEYOND = 0.05
# A table has many columns, and so many chances of a jump that means nothing.
_PREDICTOR_JUMP = 20
# These evenly spaced rows, less a fifth at each end, show how wide a column's ordinary values lie.
_SAMPLE, _TRIMMED = 35, 7
_ROWS_AT_ONCE = 64

_FOR_A_FIT = (
    "Such a response is fitted as it is, but its influence on scaling and tuning is bounded. "
    "Such a predictor dominates the scale of its column, which hides its effect."
)


def warn_of_doubtful_data(study: Study, options: Options) -> None:
    """Give all the warnings that are due before a fit."""
    warn_of_wild_values(study)
    if "sample_weight" in study.labels.declared:
        warn_of_fractional_counts(study, options)
    _warn_of_binary_responses(study)
    _warn_of_events_as_predictor(study.labels)


def warn_of_fractional_counts(study: Study, options: Options) -> None:
    """Warn of frequency weights that cannot be counts, as a survey's weights seldom can."""
    if options.weight_kind != "frequency":
        return
    for weights in study.row_weights:
        if len(fractions := weights[np.abs(weights - np.rint(weights)) > 1e-5 * weights]):
            warn(
                f"sample_weight is not all whole numbers (one is {fractions[0]:.6g}), but counts "
                f"as repeated rows, so that {len(weights):,} rows are taken for n = "
                f"{weights.sum():,.0f}. Standard errors and selection depend on that n. For survey "
                "weights, or any others that are not counts, set weight_kind='sampling'."
            )
            return


def warn_of_undeclared_limits(study: Study, predict: Callable[[int], Floats] | None = None) -> None:
    """Warn of a floor or ceiling that reaches a level, overall or in the rows' own quantiles.

    `predict` gives an experiment's fitted quantiles, (n, M).
    """
    found: list[str] = []
    for k, (name, levels) in enumerate(
        zip(study.labels.experiments, study.labels.levels, strict=True)
    ):
        offset = 0.0 if study.offsets is None else study.offsets[k]
        response, weights = study.responses[k] + offset, study.row_weights[k]
        for side, sign, word in (("left", 1, "floor"), ("right", -1, "ceiling")):
            if study.labels.censoring == side or (at_limit := _heap(sign * response)) is None:
                continue
            limit, share = response[at_limit][0], np.average(at_limit, weights=weights)
            is_reached = (levels if sign > 0 else 1 - levels) <= share
            if predict is not None:
                is_beyond = sign * (predict(k).T + offset - limit) <= 0
                is_reached |= np.average(is_beyond, 1, weights) >= _SHARE_BEYOND
            if is_reached.any():
                where = f" in experiment {quote(name)}" * (len(study.responses) > 1)
                found.append(
                    f"{share:.0%} of the responses{where} lie at a {word} of {limit:g}, which "
                    f"reaches the level {listing(levels[is_reached].round(4))}. If the true values "
                    f"lie beyond it, pass event=(y {'>' if sign > 0 else '<'} {limit:g}) and "
                    f"censoring={side!r}, or write Surv(y, observed, type={side!r}) in a formula."
                )
    if found:
        warn(
            f"The response may be censored. {shortened(found, separator=' ')} Otherwise slopes are "
            "pulled towards zero there, and a shift can pass for a change of spread."
        )


def _heap(response: Floats) -> Mask | None:
    """Mark the rows at the least value, if it is far commoner than those between the ends."""
    at_least = response <= (least := response.min()) + 1e-12 * abs(least)
    if (count := np.count_nonzero(at_least)) < _FEWEST_AT_LIMIT:
        return None
    between = np.unique(response[~at_least], return_counts=True)[1][:-1]
    if len(between) == 0:
        return None
    # With several detection limits, the least need not be the commonest. Counts look like that too.
    is_among_limits = len(between) >= _MANY and bool(count >= _MANY * np.median(between))
    is_among_limits &= bool((response % 1).any())
    return at_least if is_among_limits or count >= _HEAP_RATIO * between.max() else None


def warn_of_hidden_levels(labels: Labels, is_identified: Mask) -> None:
    """Say which levels censoring hides, given a mark for each cell, and which it does not."""
    found = []
    for name, levels, cells in zip(
        labels.experiments, labels.levels, labels.cell_slices, strict=True
    ):
        if not (own := is_identified[cells]).all():
            where = f"in experiment {quote(name)}, " * (len(labels.experiments) > 1)
            seen = listing(levels[own].round(4)) or "none of those asked for"
            found.append(f"{where}{listing(levels[~own].round(4))} (it can estimate {seen})")
    if found:
        places = shortened(found, separator="; ")
        direction = "higher" if labels.censoring == "left" else "lower"
        warn(
            f"Censoring hides some quantile levels from the model: {places}. Their coefficients "
            "are NaN, and identified_ marks the others. Too few values were observed that far "
            f"out, so ask for {direction} levels."
        )


def _warn_of_binary_responses(study: Study) -> None:
    pairs = zip(study.labels.experiments, study.responses, strict=True)
    found = [(name, y) for name, y in pairs if len(y) >= _FEWEST_ROWS and _is_binary(y)]
    if found:
        where = f" of experiment {listing(name for name, _ in found)}" * (len(study.responses) > 1)
        low, high = map(quote, np.unique(found[0][1]))
        warn(
            f"The response{where} is binary: it takes only the values {low} and {high}. Each of "
            "its quantiles is one of the two, so quantile regression says little about it. "
            "Logistic regression suits it better, as in scikit-learn or R's glmnet. If it marks "
            "the event in survival data, pass the times as y, and this as event=."
        )


def _warn_of_events_as_predictor(labels: Labels) -> None:
    name = (labels.roles or {}).get("event")
    if name is not None and name in list(labels.variables if labels.variables is not None else ()):
        warn(
            f"The column {quote(name)} marks the events, and is also a predictor. It is an "
            f"outcome, so the fit means nothing. Pass event={name!r}, which takes it out of the "
            "predictors, and do not name it on the right of a formula."
        )


def _is_binary(response: Floats) -> bool:
    # The first rows settle it for nearly every response.
    return len(set(response[:_FEWEST_ROWS].tolist())) <= 2 and len(np.unique(response)) == 2


def warn_of_wild_values(study: Study, consequence: str = _FOR_A_FIT) -> None:
    """Name, by row and column, the values that look like slips or like codes for missing ones."""
    found, seen = [], set()
    for k, (table, response) in enumerate(zip(study.tables, study.responses, strict=True)):
        for row in _wild_entries(response, RESPONSE_JUMP)[0]:
            found.append(f"y is {response[row]:g} in {_place(study, k, row)}")
        if id(table) not in seen:
            seen.add(id(table))
            for row, column, value in _wild_predictors(table):
                (name,) = study.labels.names([column])
                found.append(f"column {quote(name)} is {value:g} in {_place(study, k, row)}")
    if found:
        warn(
            f"Found {counted(len(found), 'wild value')}, far beyond all the others: "
            f"{shortened(found, separator='; ')}. {consequence} If a value is a code for a missing "
            "one, make it NaN and pass drop_incomplete=True."
        )


def _place(study: Study, k: int, row: int) -> str:
    position, labels = study.subjects[k][row], study.sources[k].row_labels
    where = f"row {quote(position if labels is None else labels[position])}"
    if len(study.tables) == 1:
        return where
    return f"{where} of experiment {quote(study.labels.experiments[k])}"


def _wild_entries(values: Floats, jump: float) -> tuple[Indices, ...]:
    distances = np.abs(values - np.sort(values, axis=0)[len(values) // 2])
    return (distances > ordinary_distance(distances, jump)).nonzero()


def _wild_predictors(table: PredictorTable) -> Iterator[tuple[int, int, float]]:
    if len(suspects := _suspect_columns(table)):
        for rows, places, values in table.select(suspects).map_blocks(_wild_in_block):
            yield from zip(rows, suspects[places], values, strict=True)


def _wild_in_block(block: Floats, columns: slice) -> tuple[Indices, Indices, Floats]:
    suspects = _suspects_in_array(block)
    rows, places = _wild_entries(block[:, suspects], _PREDICTOR_JUMP)
    return rows, columns.start + suspects[places], block[rows, suspects[places]]


def _suspect_columns(table: PredictorTable) -> Indices:
    """Rule out most columns in one pass, since sorting them all would slow every fit."""
    if isinstance(table, SparseTable):
        sizes, owners, p = np.abs(table.values.data), table.values.indices, table.shape[1]
        largest = np.zeros(p)
        np.maximum.at(largest, owners, sizes)
        # With at most a fifth of its entries wild, a column's mean is under a quarter of its top.
        mean = np.bincount(owners, sizes, p) / np.maximum(np.bincount(owners, None, p), 1)
        return np.flatnonzero(largest > 4 * mean)
    if isinstance(table, DenseTable):
        return _suspects_in_array(table.values)
    lowest, highest, _, is_integer = table.summary
    return np.flatnonzero(highest - lowest > _PREDICTOR_JUMP * is_integer)


def _suspects_in_array(values: np.ndarray) -> Indices:
    sample = values[np.arange(_SAMPLE) * (len(values) - 1) // (_SAMPLE - 1)]
    sample.sort(axis=0)
    ordinary = sample[-1 - _TRIMMED] / 2 - sample[_TRIMMED] / 2
    span = _extremes(np.maximum, values) / 2 - _extremes(np.minimum, values) / 2
    (wide,) = (span / (_PREDICTOR_JUMP / 2) > ordinary).nonzero()
    if len(wide) == 0:
        return wide
    # Indicators and genotypes have no room for a wild value, even with fractions in their gaps.
    is_mostly_whole = 2 * (sample[:, wide] % 1 == 0).sum(axis=0) > _SAMPLE
    return wide[~(np.isin(span[wide], (0, 0.5, 1)) & ((ordinary[wide] == 0) | is_mostly_whole))]


def _extremes(extreme: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Reduce each column. NumPy is slow on short rows, so a tall table's are read many at once."""
    n, p = values.shape
    if values.flags.c_contiguous and n > _ROWS_AT_ONCE * p > 0:
        long_rows = values[n % _ROWS_AT_ONCE :].reshape(-1, _ROWS_AT_ONCE * p)
        values = np.vstack([values[:_ROWS_AT_ONCE], extreme.reduce(long_rows).reshape(-1, p)])
    return extreme.reduce(values)
