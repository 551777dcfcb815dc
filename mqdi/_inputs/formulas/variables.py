"""One variable of a formula: its values in some rows, and what it learnt from the first."""

import contextlib
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mqdi._arrays import Floats, Indices
from mqdi._inputs.formulas.contrasts import TREATMENT
from mqdi._inputs.formulas.expressions import Call, Column, Constant, Node, columns_in
from mqdi._inputs.formulas.former import FORMER_FUNCTIONS
from mqdi._inputs.formulas.functions import LEARNING, LEARNING_NUMBERS, find_function
from mqdi._inputs.formulas.values import (
    Factor,
    as_factor,
    as_labels,
    as_numbers,
    content_of,
    is_factor,
    is_text,
)
from mqdi._inputs.frames import StackedFrames
from mqdi._inputs.tables import stray_text
from mqdi._messages import listing, quote, warn

# The code of a level that was not learnt. That of a missing one is -1.
UNSEEN = -2
# A number as people and instruments write it, such as 1,5 or <0.01 or 12%; and one with a unit.
_NUMBER = r"\s*[<>≤≥~=]*\s*[-+\u2212]?[$€£]?\s*[.,]?\d[\d.,' \u00a0]*(?:[eE][-+]?\d+)?\s*"
_LIKE_NUMBER, _WITH_UNIT = re.compile(_NUMBER + r"[%€£$]?\s*"), re.compile(_NUMBER + r"\D{1,8}")
_FLAGS = (False, True)


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression that gives numeric columns, or a factor.

    Attributes
    ----------
    states
        What each call in it has learnt, such as knots or a centre.
    levels
        A factor's, and otherwise None.
    contrasts : sparse (levels, levels - 1)
    suffixes
        What follows the variable's name in each column's: of a factor, in each contrast's.
    unused_levels
        The declared categories that no training row had.
    shares : (levels,)
        Each level's share of the training rows, by which those are coded as an average level.
    follows_r
        False in the pickles of release 0.2.0, which lack this field and the two above.
    """

    name: Hashable
    node: Node
    states: dict[Call, dict[str, Any]]
    suffixes: tuple[str, ...]
    levels: tuple[Any, ...] | None = None
    contrasts: Any = None
    unused_levels: tuple[Any, ...] = ()
    shares: Floats | None = None
    follows_r: bool = False

    @classmethod
    def of(cls, name: Hashable, node: Node) -> "Variable":
        """Make a variable of one column, which has learnt nothing yet."""
        return cls(name, node, {}, ("",), follows_r=True)

    @property
    def learns_numbers(self) -> bool:
        """Whether other training rows would give other numeric columns."""
        learnt = (state for call, state in self.states.items() if call.function in LEARNING_NUMBERS)
        return self.levels is None and any(learnt)

    def lacking(self, rows: StackedFrames) -> list[Hashable]:
        """Name the columns that it needs and the rows do not have."""
        return [name for name in columns_in(self.node) if name not in rows.names]

    def column_names(self, all_levels: bool) -> list[Any]:
        """Name its columns: for a factor, those of its contrasts or of `all_levels`."""
        if all_levels and self.levels is not None:
            return [f"{self.name}[{level}]" for level in self.levels]
        return [f"{self.name}{suffix}" if suffix else self.name for suffix in self.suffixes]

    def relearnt(self, rows: StackedFrames) -> "Variable":
        """Learn knots and centres from other rows. Levels stay, and so do the columns."""
        # Breaks make levels, which the rows held out must have too.
        if not self.learns_numbers or any(call.function == "cut" for call in self.states):
            return self
        kept = {c: state for c, state in self.states.items() if c.function not in LEARNING_NUMBERS}
        fresh = replace(self, states=kept)
        fresh.numbers(rows)
        return fresh

    def value(self, rows: StackedFrames) -> Any:
        """Compute the expression. A call that is not yet in `states` learns from these rows."""
        with self._naming_errors():
            value = self._evaluate(self.node, rows)
        if np.shape(value.labels if isinstance(value, Factor) else value)[:1] != (len(rows),):
            raise ValueError(f"The formula's {quote(self.name)} gives no value for each row.")
        return value

    def numbers(self, rows: StackedFrames) -> Floats:
        """Return its numeric columns, (n, d)."""
        value = self.value(rows)
        with self._naming_errors() if is_factor(value) else contextlib.nullcontext():
            return as_numbers(value).reshape(len(rows), -1)

    def codes(self, rows: StackedFrames) -> Indices:
        """Return each row's level, -1 or `UNSEEN`. Unused levels share the code after the last."""
        assert self.levels is not None
        codes, found = pd.factorize(as_labels(self.value(rows)))
        places = dict.fromkeys(self.unused_levels, len(self.levels))
        places |= {level: place for place, level in enumerate(self.levels)}
        return np.array([*(places.get(label, UNSEEN) for label in found), -1])[codes]

    def check_new_rows(self, rows: StackedFrames) -> None:
        """Refuse a level that was not learnt, and warn where the columns are extrapolated."""
        for call, state in self.states.items():
            if call.function != "bs":
                continue
            numbers, (low, high) = self._input(call, rows), state["knots"][[0, -1]]
            if len(beyond := np.unique(numbers[(numbers < low) | (numbers > high)])):
                warn(
                    f"{quote(self.name)} is extrapolated to {listing(beyond)}, beyond its boundary "
                    f"knots {low:g} and {high:g}, where it can be far off. A natural spline, ns(), "
                    "goes on in a straight line."
                )
        if self.levels is None:
            return
        known = set(self.levels)
        new = [each for each in as_labels(self.value(rows)).dropna().unique() if each not in known]
        declared = set(self.unused_levels)
        if unseen := [label for label in new if label not in declared]:
            raise ValueError(
                f"{quote(self.name)} has the level {listing(unseen)}, which the model was not "
                f"fitted to. Its levels are {listing(self.levels)}. Recode such rows, or leave "
                "them out."
            )
        if new:
            warn(
                f"No training row had the level {listing(new)} of {quote(self.name)}. It is given "
                "the average effect of the other levels, weighted by their numbers of rows."
            )

    def why_missing(self, rows: StackedFrames, value: Any) -> str:
        """Explain the NaN or code -1 in its `value` that is no gap of the table, if any."""
        is_lost = value == -1 if value.ndim == 1 else np.isnan(value).any(axis=1)
        if isinstance(self.node, Column) or not is_lost.any():
            return ""
        inputs = {name: rows.column(name) for name in columns_in(self.node)}
        is_lost &= np.all([column.notna() for column in inputs.values()], axis=0)
        if not is_lost.any():
            return ""
        row = int(is_lost.argmax())
        for call, state in self.states.items():
            if call.function == "cut" and as_labels(self._evaluate(call, rows)).isna()[row]:
                return (
                    f"The value {self._input(call, rows)[row]:.12g} lies outside the intervals of "
                    f"{quote(self.name)}, from {state['breaks'][0]:.12g} to "
                    f"{state['breaks'][-1]:.12g}. Widen its breaks, as with -Inf and Inf."
                )
        where = " and ".join(f"{name} is {quote(column[row])}" for name, column in inputs.items())
        return f"{quote(self.name)} has no value where {where}, which is not a gap in the table."

    def _input(self, call: Call, rows: StackedFrames) -> Floats:
        node = call.arguments[0] if call.arguments else dict(call.keywords)["x"]
        return np.ravel(as_numbers(self._evaluate(node, rows)))

    def _evaluate(self, node: Node, rows: StackedFrames) -> Any:
        if isinstance(node, Column):
            return rows.column(node.name)
        if isinstance(node, Constant):
            return node.value
        keywords = {keyword: self._evaluate(each, rows) for keyword, each in node.keywords}
        arguments = [self._evaluate(each, rows) for each in node.arguments]
        if node.function in LEARNING:
            keywords["state"] = self.states.setdefault(node, {})
        former = None if self.follows_r else FORMER_FUNCTIONS.get(node.function)
        function: Any = former or find_function(node.function)
        with np.errstate(all="ignore"):  # What is not finite is reported as an incomplete row.
            return function(*arguments, **keywords)

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, ValueError, IndexError) as error:
            reason = re.sub(r"^[\w.<>]+\(\) ", "it ", str(error)).rstrip(".")
            message = f"The formula's {quote(self.name)} cannot be computed: {reason}."
            raise ValueError(message) from error

    def learnt(self, rows: StackedFrames, used: Any, accepts_text: bool) -> "Variable":
        """Learn knots from all `rows`, as R does, and levels from those that `used` picks."""
        value = self.value(rows)
        if content_of(value) == "boolean":
            return replace(self, levels=_FLAGS, contrasts=sparse.csr_array([[0.0], [1.0]]))
        # Text that a call has made is meant as labels. In a column it may be numbers.
        is_label = accepts_text and is_text(value)
        if is_label and isinstance(self.node, Column):
            is_label = _holds_words(value, self.name, rows)
        if is_label or is_factor(value):
            with self._naming_errors():
                return self._with_levels(as_factor(value), used)
        shape = as_numbers(value).shape
        if len(shape) == 1:
            return self
        return replace(self, suffixes=tuple(f"[{j + 1}]" for j in range(shape[1])))

    def _with_levels(self, factor: Factor, used: Any) -> "Variable":
        factor = factor._replace(labels=factor.labels[used])
        counts = {level: count for level, count in factor.labels.value_counts().items() if count}
        declared = factor.declared()
        levels = tuple(level for level in declared if level in counts)
        if not levels:
            raise ValueError("it has only missing values, so leave it out")
        if len(levels) == 1:  # A constant column, which nothing selects.
            contrasts, suffixes = sparse.csr_array([[1.0]]), tuple(f"[{each}]" for each in levels)
        else:
            contrasts, suffixes = (factor.contrasts or TREATMENT).code(levels)
        unused = tuple(level for level in declared if level not in counts)
        shares = np.array([counts[level] for level in levels]) / sum(counts.values())
        return replace(
            self,
            suffixes=suffixes,
            levels=levels,
            contrasts=contrasts,
            unused_levels=unused,
            shares=shares,
        )


def _holds_words(column: pd.Series, name: Hashable, rows: StackedFrames) -> bool:
    """Tell whether a column of text has any, and refuse it if that is numbers in disguise."""
    texts = pd.unique(column.dropna().to_numpy(dtype=object))
    numbers = [text for text in texts if _LIKE_NUMBER.fullmatch(text)]
    if not numbers and sum(bool(_WITH_UNIT.fullmatch(text)) for text in texts) > len(texts) / 2:
        numbers = list(texts)
    if numbers:
        column = column.set_axis(np.concatenate([frame.index for frame in rows.frames])).dropna()
        is_number = column.isin(numbers)
        example = stray_text(column if is_number.mean() > 0.5 else column[is_number])
        raise ValueError(
            f"Column {quote(name)} of X holds text that looks like numbers, with entries such as "
            f"{example}. Convert it to numbers, deciding what entries such as '1,5' or "
            f"'<0.01' stand for. If they are labels, write factor({name}) in the formula."
        )
    return len(texts) > 0
