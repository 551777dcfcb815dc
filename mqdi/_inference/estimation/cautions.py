"""What a reader of the intervals must be told, in a few lines for any number of experiments."""

from collections.abc import Hashable, Iterator, Mapping, Sequence

import numpy as np

from mqdi._arrays import Floats, Mask
from mqdi._inference.analyses.freedom import coefficient_df
from mqdi._inference.coding import changes_along, names_along
from mqdi._inference.estimates import Estimates
from mqdi._inference.estimation.blocks import DependentRefits
from mqdi._inference.estimation.refit import Refit, are_coded
from mqdi._inference.estimation.wide_factor import MOST_LEVELS
from mqdi._inference.estimation.windows import MANY_LEVELS, hall_sheather
from mqdi._inputs.labels import Labels
from mqdi._messages import counted, listing, quote, warn
from mqdi._results.display import level_text
from mqdi._results.frames import INTERCEPT

# A continuous response has one row on the fit for each column; this share of rows more means ties.
_TIED_SHARE = 0.1
# A response's least or greatest value is a bound if this share of rows, and this many, have it.
_BOUND_SHARE, _BOUND_ROWS = 0.02, 5
# A bound bends a fitted quantile that reaches it for this share of rows.
_REACHING_SHARE = 0.01
# The response has unit size, so a fitted value this close to a bound is on it.
_ON_BOUND = 1e-9
# With fewer rows than this beyond a level for each column, its estimates are far from normal.
_TAIL_ROWS = 5
# With fewer rows than this beyond a level for each fixed effect, a slope loses about a tenth
# or more of its difference from the median's. Near the median that difference is small.
_TAIL_ROWS_PER_EFFECT, _OUTER_LEVEL = 3, 0.4
# Below these, no small-sample correction can be trusted. The second is Tipton's (2015) rule.
_ENOUGH_GROUPS, _ENOUGH_DF = 20, 4
_NAMED_EXPERIMENTS = 3


def require_some_estimates(refits: Sequence[Refit], labels: Labels) -> None:
    """Refuse what no experiment can estimate, since the fault then lies with the model or call."""
    if not refits:
        return
    if not any(each.has_enough_rows for each in refits):
        first = refits[0]
        where, names = f"experiment {quote(first.name)}", first.coding.names
        wanted = f"{counted(len(names), 'coefficient')} ({listing(names)})"
        wanted += f" and {counted(first.n_absorbed, 'fixed effect')}" * (first.n_absorbed > 0)
        if len(first.response) <= first.n_parameters:
            raise ValueError(
                f"Standard errors need more rows than coefficients, but {where} has "
                f"{counted(len(first.response), 'row')} for {wanted}. Fit a smaller model."
            )
        if first.options.weight_kind == "sampling":
            raise ValueError(
                f"sample_weight is so uneven in {where} that its rows are worth {first.n_rows:.3g}"
                f" equal ones, which is too few for {wanted}. Trim the largest weights."
            )
        raise ValueError(
            f"sample_weight counts as repeated rows, and sums to {first.n_rows:.3g} in {where}, "
            f"which is too few for {wanted}. Scale it to a mean of 1, or for survey weights pass "
            "weight_kind='sampling'."
        )
    dependent = [_dependent_columns(each, labels) for each in refits]
    is_absorbed = refits[0].factor and refits[0].factor.term in dependent[0]
    if dependent[0] and not is_absorbed and all(each == dependent[0] for each in dependent):
        raise ValueError(
            f"The design of experiment {quote(refits[0].name)} is singular: "
            f"{listing(dependent[0])} are linearly dependent, so their coefficients have no "
            "standard errors. Drop the redundant ones and fit again."
        )


def warn_of_large_factors(refits: Sequence[Refit]) -> None:
    """Say before the work starts that it will be slow, and how to avoid it."""
    if (most := max((int(each.is_effect.sum()) for each in refits), default=0)) > MOST_LEVELS:
        warn(
            f"The model has a coefficient for each of {most:,} levels, whose covariance takes much "
            "time and memory. If you need only the slopes, absorb the factor: y ~ x | unit."
        )


def describe_design(refits: Sequence[Refit], labels: Labels) -> tuple[list[str], list[str]]:
    """Return the warnings on what the predictors cannot tell, and the remarks on lacking levels."""
    constant, dependent, lone, lacking = {}, {}, {}, {}
    for each in refits:
        coding = each.coding
        is_coded = are_coded(labels, coding.constant_positions)
        constant[each.name] = labels.names(coding.constant_positions[~is_coded])
        lacking[each.name] = labels.names(coding.constant_positions[is_coded])
        if each.has_enough_rows:
            dependent[each.name] = _dependent_columns(each, labels)
        if each.rank and each.has_enough_rows:
            names = names_along(coding, each.directions(each.lone_rows.T))
            lone[each.name] = [name for name in names if name != INTERCEPT]
            if not dependent[each.name]:
                lacking[each.name] += names_along(coding, coding.unidentified)
    few = [each.name for each in refits if each.rank and not each.has_enough_rows]
    absorbed = " or absorbed by the fixed effects" * bool(labels.absorbed)
    warnings = [
        *_say(
            constant, f"no coefficient is estimated for {{}}, which is constant{absorbed} there."
        ),
        *_say(dependent, "the columns {} are linearly dependent, so their coefficients are NaN."),
        *_say(
            lone,
            "a single row decides the slope of {}, whose standard error is therefore unreliable.",
        ),
    ]
    if few:
        warnings.append(f"In {_experiments(few)}, the rows are too few, so all results are NaN.")
    return warnings, list(
        _say(lacking, f"a level is lacking{absorbed}, so there is no estimate for {{}}.")
    )


def describe_responses(refits: Sequence[Refit]) -> Iterator[str]:
    """Name every level that a floor, a ceiling or other ties affect."""
    floors, ceilings, ties = {}, {}, {}
    for each in refits:
        at_floor, at_ceiling = _reaches_bound(each, 1), _reaches_bound(each, -1)
        n_tied = np.count_nonzero(each.residuals[:, each.observed] == 0, axis=1) - each.n_parameters
        is_tied = n_tied > max(_TIED_SHARE * len(each.response), each.rank)
        floors[each.name], ceilings[each.name] = each.levels[at_floor], each.levels[at_ceiling]
        ties[each.name] = each.levels[is_tied & ~at_floor & ~at_ceiling]
    for found, bound, side, censoring in (
        (floors, "floor", "higher", "left"),
        (ceilings, "ceiling", "lower", "right"),
    ):
        if cells := _cells(found):
            yield (
                f"Many responses lie at a {bound}, which affects {cells}. Slopes there are pulled "
                f"towards zero, and standard errors assume a continuous response. Use {side} "
                f"levels, or if the {bound} is a limit of measurement, declare those rows as "
                f"censored: pass event= and censoring={censoring!r}."
            )
    if cells := _cells(ties):
        yield (
            f"Many rows lie exactly on the fit at {cells}. Standard errors assume a continuous "
            "response, and are unreliable with such ties. If it is rounded or a count, add uniform "
            "noise of one step's width."
        )


def describe_hidden_levels(refits: Sequence[Refit]) -> Iterator[str]:
    """Name the levels that lie beyond what censoring lets the rows show."""
    if cells := _cells({each.name: each.levels[each.is_hidden] for each in refits}):
        side = "higher" if any(each.censoring == "left" for each in refits) else "lower"
        yield f"Censoring hides {cells} from the refit, so all is NaN there. Use {side} levels."


def describe_short_panels(refits: Sequence[Refit]) -> Iterator[str]:
    """Name the outer levels at which fixed effects from few rows each bias the slopes."""
    found, sizes = {}, []
    for each in refits:
        if each.n_effects >= MANY_LEVELS and each.n_slopes:
            sizes.append(round(len(each.response) / each.n_effects))
            depths = np.minimum(each.levels, 1 - each.levels)
            found[each.name] = each.levels[
                (sizes[-1] * depths < _TAIL_ROWS_PER_EFFECT) & (depths < _OUTER_LEVEL)
            ]
    if cells := _cells(found):
        yield (
            f"With about {min(sizes)} rows for each fixed effect, slopes at {cells} are biased "
            "towards those at the median. The intervals do not allow for this, so they hold there "
            "only for predictors that leave the response's spread unchanged. Use levels nearer 0.5."
        )


def note_levels_of_groups(estimates: Estimates, labels: Labels) -> list[str]:
    """Explain it where only the intercept and a factor lack errors, since its levels are groups."""
    is_missing = estimates.is_identified & ~estimates.is_measured
    if not (estimates.is_clustered and is_missing.any()):
        return []
    missing = {name for *_, name in estimates.index[is_missing]} - {INTERCEPT}
    columns = np.flatnonzero([name in missing for name in labels.names()])
    terms = labels.terms.holding(columns)
    is_whole = missing.isdisjoint(name for *_, name in estimates.index[estimates.is_measured])
    has_others = estimates.is_measured.any()
    if len(terms) != 1 or len(columns) < MANY_LEVELS or not (is_whole and has_others):
        return []
    return [
        f"Each level of {listing(labels.term_names(terms))} lies within one group, so its "
        "coefficients and the intercept have no standard errors. The other terms are not affected. "
        "To leave that factor out of the table, absorb it, as in y ~ x | unit."
    ]


def describe_missing_errors(estimates: Estimates, is_censored: bool) -> Iterator[str]:
    """Sum up the coefficients that have an estimate, but no standard error."""
    is_missing = estimates.is_identified & ~estimates.is_measured
    if not is_missing.any():
        return
    found: dict[Hashable, list[float]] = {}
    for number in np.unique(estimates.cell_of[is_missing]):
        each, m, _ = estimates.cells[number]
        found.setdefault(each.name, []).append(each.levels[m])
    names = listing(dict.fromkeys(name for *_, name in estimates.index[is_missing]))
    cause = f"too few rows with distinct values near that quantile bear on {names}"
    remedy = (
        "Try another method ('ker' needs fewer rows than 'nid', and 'boot' no density), a level "
        "nearer the middle, or a model without rare predictors."
    )
    if is_censored:
        cause = f"too few observed responses near that quantile bear on {names}"
        remedy = "Try a level further from the censored side, or a model without rare predictors."
    elif estimates.is_clustered:
        cause = f"a single group or row, or only tied rows, bear on {names}"
        remedy = "Use groups that are finer than the experiments and the levels of any factor."
    yield (
        f"Some standard errors cannot be estimated at {_cells(found)}: {cause}. They are NaN for "
        f"{is_missing.sum():,} of {counted(len(is_missing), 'coefficient')}. {remedy}"
    )


def describe_clusters(blocks: Sequence[DependentRefits], estimates: Estimates) -> Iterator[str]:
    """Warn of too few groups, or of coefficients that rest on too few of them."""
    if not estimates.is_clustered:
        return
    counts = {
        each.name: len(np.unique(groups))
        for block in blocks
        for each, groups in zip(block.refits, block.independence.groups or (), strict=False)
    }
    if few := [name for name, count in counts.items() if count < _ENOUGH_GROUPS]:
        yield (
            f"In {_experiments(few)}, there are too few groups ({min(counts.values())} at the "
            f"least). With fewer than {_ENOUGH_GROUPS}, intervals are rough and joint tests weak."
        )
    thin: dict[Hashable, list[Hashable]] = {}
    is_thin = estimates.is_measured & (coefficient_df(estimates) < _ENOUGH_DF)
    for experiment, _, name in estimates.index[is_thin]:
        if experiment not in few:
            thin.setdefault(experiment, []).append(name)
    yield from _say(
        thin,
        "too few groups or independent rows bear on {}: with fewer than "
        f"{_ENOUGH_DF} degrees of freedom, their intervals are rough.",
    )


def list_remarks(refits: Sequence[Refit], method: str, n_crossings: int) -> Iterator[str]:
    """Yield the notes that qualify the standard errors, but need no warning."""
    if any(each.options.fill_missing for each in refits):
        yield (
            "Values that fill_missing filled in count as observed. The standard errors ignore the "
            "filling, so they are too small where much was filled. To allow for it, impute several "
            "tables and use Inference.combine."
        )
    if method == "smooth" and any(each.is_effect.any() for each in refits):
        yield "The errors of the intercept and of a factor's small levels rest on few rows each."
    cells = [(each, level) for each in refits for level in each.levels]
    thin = [
        (beyond, _cells({each.name: [level]}))
        for each, level in cells
        if (beyond := each.n_rows * min(level, 1 - level) / max(each.n_slopes, 1)) < _TAIL_ROWS
    ]
    if thin:
        fewest, where = min(thin)
        yield (
            f"In {len(thin)} of {counted(len(cells), 'cell')}, fewer than {_TAIL_ROWS} rows a "
            f"coefficient lie beyond the level ({fewest:.2g} at {where}), so the intervals are "
            "rough."
        )
    if n_crossings:
        yield (
            f"The fits around a level meet or cross for {n_crossings:,} of "
            f"{sum(each.residuals.size for each in refits):,} densities, which count as zero."
        )


def _dependent_columns(refit: Refit, labels: Labels) -> list[Hashable]:
    """Name the dependent columns, unless a factor is among them: a lacking level is no fault."""
    coding = refit.coding
    involved = names_along(coding, coding.unidentified)
    if refit.factor and changes_along(refit.factor.means, coding, coding.unidentified).any():
        return [refit.factor.term, *involved]
    coded = labels.names(coding.positions[are_coded(labels, coding.positions)])
    return involved if set(involved).isdisjoint(coded) else []


def _reaches_bound(refit: Refit, sign: int) -> Mask:
    """Mark the levels that a floor (sign 1) or a ceiling (sign -1) affects.

    Either the densities' window around the level takes in rows at the bound, or the fitted
    quantile of some rows reaches it.
    """
    response, shares = sign * refit.response, refit.weights / refit.n_rows
    share = shares @ (is_at := response == response.min())
    is_rare = share < _BOUND_SHARE or share * refit.n_rows < _BOUND_ROWS - _ON_BOUND
    if is_rare or is_at.all() or refit.censoring == ("left" if sign > 0 else "right"):
        return np.zeros(len(refit.levels), bool)
    depths = refit.levels if sign > 0 else 1 - refit.levels
    reaching = (response - sign * refit.residuals <= response.min() + _ON_BOUND) @ shares
    is_in_window = depths - hall_sheather(refit.levels, refit.n_rows) < share
    return is_in_window | (reaching > max(_REACHING_SHARE, refit.n_parameters / len(response)))


def _say(found: Mapping[Hashable, Sequence[Hashable]], sentence: str) -> Iterator[str]:
    """Write one sentence on all the experiments where some columns were found."""
    if where := [name for name, columns in found.items() if columns]:
        columns = listing(dict.fromkeys(column for name in where for column in found[name]))
        yield f"In {_experiments(where)}, {sentence.format(columns)}"


def _cells(found: Mapping[Hashable, Sequence[float] | Floats]) -> str:
    """Name all the levels, and the experiments, that were found; or nothing."""
    where = [name for name, levels in found.items() if len(levels)]
    levels = sorted({float(level) for name in where for level in found[name]})
    shown = ", ".join(dict.fromkeys(f"{level_text(level, 5)}" for level in levels))
    return f"level{'s' * (len(levels) > 1)} {shown} of {_experiments(where)}" if where else ""


def _experiments(names: Sequence[Hashable]) -> str:
    if len(names) > _NAMED_EXPERIMENTS:
        return f"{len(names):,} experiments ({listing(names[:_NAMED_EXPERIMENTS])}, ...)"
    return f"experiment{'s' * (len(names) > 1)} {listing(names)}"
