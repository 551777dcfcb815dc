"""Read data in any of the four forms into a `Study`: for a fit, or as a fitted model's were."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Mask
from mqdi._inputs.arguments import Arguments, Training, resolve_like
from mqdi._inputs.cautions import warn_of_fractional_counts
from mqdi._inputs.columns import align_to_each_other, align_to_model
from mqdi._inputs.declarations import with_events, with_groups
from mqdi._inputs.filling import fill_new_parts, fill_training_parts, with_raw_tables
from mqdi._inputs.forms import Part, frames_of, split_experiments, table_holders, with_formula_parts
from mqdi._inputs.formulas.fixed_effects import learn_fixed_effect
from mqdi._inputs.frames import StackedFrames
from mqdi._inputs.labels import Form, Labels, predictor_names
from mqdi._inputs.lazy_inputs import open_lazy, open_lazy_like
from mqdi._inputs.memory import require_memory
from mqdi._inputs.options import Options, read_levels
from mqdi._inputs.structure import group_columns
from mqdi._inputs.study import Study
from mqdi._inputs.usable_rows import report_dropped, usable_rows
from mqdi._messages import warn


def read_study(
    X: Any,
    y: Any,
    sample_weight: Any,
    experiment: Any,
    options: Options,
    groups: Any = None,
    event: Any = None,
    censoring: str | None = None,
) -> Study:
    """Read training data in any of the four forms."""
    given = Arguments(X, y, sample_weight, experiment, groups, event, censoring)
    study = read_quietly(given, options)
    report_dropped(study)
    return study


def read_quietly(given: Arguments, options: Options, needs_memory: str | None = None) -> Study:
    """Read training data, and leave it to the caller to report the rows that were dropped.

    `needs_memory` names a caller that cannot work on a lazy table.
    """
    given, lazy_coding = open_lazy(given, options, needs_memory)
    training = Training(given, options)
    study = _read_training(training, slice(None), options, lazy_coding)
    if (encoder := study.labels.encoder) is None or not encoder.has_factors:
        return study
    # As in R, a level that occurs only in rows that are left out is no level.
    used = np.concatenate(_rows_used(study))
    return study if used.all() else _read_training(training, used, options, lazy_coding)


def _read_training(training: Training, used: Any, options: Options, lazy_coding: Any) -> Study:
    given, encoder = training.encode(used)
    _require_response(given.y)
    form, parts = split_experiments(given.X, given.y, given.sample_weight, given.experiment)
    experiments = tuple(part.name for part in parts)
    levels, level_form = read_levels(options.quantiles, experiments)
    _check_memory(parts, sum(map(len, levels)))
    parts, columns, measured = align_to_each_other(
        parts, options.allow_absent, options.fill_missing
    )
    n_predictors = parts[0].table.values.shape[1]
    structure = None if encoder is None else encoder.structure()
    if options.terms is not None:
        names = predictor_names(columns, range(n_predictors))
        structure = group_columns(options.terms, names, structure)
    parts = with_groups(form, parts, given.groups, options.serial)
    parts, from_one = with_events(form, parts, given.event)
    labels = Labels(
        form,
        experiments,
        levels,
        level_form,
        n_predictors,
        columns,
        measured,
        structure,
        encoder,
        roles=training.remembered or None,
        allows_intercept=encoder is None or encoder.has_intercept,
        declared=_declared(parts),
        censoring=_side_of_censoring(given, None),
        events_from_one=from_one,
        lazy_coding=lazy_coding,
    )
    parts = with_formula_parts(form, parts, encoder)
    if options.fill_missing or (encoder is not None and encoder.learns_numbers):
        parts = with_raw_tables(parts)
    if options.fill_missing:
        labels, parts = fill_training_parts(labels, parts)
    return usable_rows(labels, parts, options, has_model=False)


def _rows_used(study: Study) -> list[Mask]:
    """Mark, in each table as it was given, the rows that some experiment kept."""
    form, rows, sizes = study.labels.form, study.table_rows, [s.n_rows for s in study.sources]
    if form != "separate":
        rows, sizes = [np.concatenate(rows)], [sum(sizes) if form == "stacked" else sizes[0]]
    return [np.bincount(own, minlength=size) > 0 for own, size in zip(rows, sizes, strict=True)]


def read_study_like(
    given: Arguments,
    fitted: Labels,
    options: Options,
    model_name: str,
    for_errors: bool,
    used: Mask | None,
) -> Study:
    """Read data for some or all of a model's experiments, in its order of them and of columns.

    Of a lazy table, the columns outside `used` are never read, and count as zero.
    """
    given = resolve_like(open_lazy_like(given, fitted, used), fitted, needs_y=True)
    _require_response(given.y)
    form, parts = split_experiments(given.X, given.y, given.sample_weight, given.experiment, fitted)
    if for_errors or options.drop_incomplete:  # Otherwise the groups have no bearing.
        parts = with_groups(form, parts, given.groups, options.serial and for_errors)
    parts, _ = with_events(form, parts, given.event, fitted)
    if for_errors:
        fitted = _with_units_of(frames_of(form, parts), fitted)
    parts = with_formula_parts(form, parts, fitted.encoder)
    parts = align_to_model(fill_new_parts(fitted, parts), fitted, model_name)
    parts.sort(key=lambda part: fitted.experiments.index(part.name))
    present = [fitted.experiments.index(part.name) for part in parts]
    labels = replace(
        fitted.with_experiments(present), form=form, censoring=_side_of_censoring(given, fitted)
    )
    study = usable_rows(labels, parts, options, has_model=True)
    if fitted.encoder is not None:
        for frame, kept in zip(frames_of(form, parts), _rows_used(study), strict=True):
            fitted.encoder.check_levels(frame[kept])
    _ask_for_declarations(given, fitted, for_errors)
    if for_errors:
        warn_of_fractional_counts(study, options)
    report_dropped(study)
    return study


def read_design(
    X: Any, experiment: Any, fitted: Labels, model_name: str, used: Mask | None = None
) -> tuple[Form, list[Part]]:
    """Read new rows without responses, as a part for each experiment. Gaps are filled or stay NaN.

    A table with names may lack, or have missing values in, the columns outside `used`, (K, p).
    """
    anywhere: Any = None if used is None else used.any(axis=0)
    given = open_lazy_like(Arguments(X, experiment=experiment), fitted, anywhere)
    given = resolve_like(given, fitted, needs_y=False)
    form, parts = split_experiments(given.X, None, None, given.experiment, fitted)
    parts = fill_new_parts(fitted, with_formula_parts(form, parts, fitted.encoder), anywhere)
    return form, align_to_model(parts, fitted, model_name, used)


def _with_units_of(frames: Sequence[pd.DataFrame], fitted: Labels) -> Labels:
    """Learn the fixed effects' levels again if there are new ones, since a refit estimates them."""
    encoder: Any = fitted.encoder
    if not fitted.absorbed or all(encoder.fixed_effect_codes(f).min() >= -1 for f in frames):
        return fitted
    effects = tuple(
        learn_fixed_effect(
            each.name, {p.node: p.name for p in each.parts}, StackedFrames(frames), slice(None)
        )
        for each in encoder.fixed_effects
    )
    return replace(fitted, encoder=replace(encoder, fixed_effects=effects))


def _require_response(y: Any) -> None:
    if y is None:
        raise ValueError(
            "This call requires y to be passed, but the target y is None. Pass y, or name the "
            "response on the left of a formula."
        )


def _check_memory(parts: list[Part], n_cells: int) -> None:
    tables = [part.table.values for part in table_holders(parts)]
    held = [table for table in tables if not getattr(table, "is_lazy", False)]
    # Only float64 gets a scaled copy. Each cell has a vector along the longer side.
    stored = sum(t.size * (2 if t.dtype == np.float64 else t.dtype.itemsize / 8) for t in held)
    longest_side = max(max(table.shape) for table in tables)
    require_memory(stored + n_cells * longest_side, "This fit")


def _side_of_censoring(given: Arguments, fitted: Labels | None) -> str | None:
    if given.event is None:
        if given.censoring is not None:
            raise ValueError(
                f"censoring={given.censoring!r} needs event=, which is true where the value was "
                "observed. For a detection limit, that is event=(y > limit)."
            )
        return None
    known = None if fitted is None else fitted.censoring
    if known is not None and given.censoring not in (None, known):
        raise ValueError(f"The model is censored on the {known}, and not on the {given.censoring}.")
    return given.censoring or known or "right"


def _declared(parts: list[Part]) -> tuple[str, ...]:
    is_given = {
        "sample_weight": any(p.weights is not None and (p.weights != 1).any() for p in parts),
        "groups": parts[0].groups is not None,
        "event": any(p.events is not None and (p.events == 0).any() for p in parts),
    }
    return tuple(name for name, given in is_given.items() if given)


def _ask_for_declarations(given: Arguments, fitted: Labels, for_errors: bool) -> None:
    """Warn of what the fit was told of its rows, and this call was not."""
    consequences = {
        "sample_weight": "weights all rows equally. Pass sample_weight= here too, or a vector of "
        "ones if these rows are unweighted.",
        "groups": "takes no account of them. Pass groups= here too.",
    }
    for name in fitted.declared:
        if name == "event" and given.event is None:
            raise ValueError(
                "The model was fitted to censored responses, but this call was not told which are "
                "censored. Pass event= here too, all true if none is."
            )
        if getattr(given, name) is None and (for_errors or name != "groups"):
            warn(
                f"The model was fitted with {name}, but this call got none, and so "
                + consequences[name]
            )
