"""The models of a comparison, each with the data as it reads them, on the rows that all share."""

import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from mqdi._arrays import Indices
from mqdi._estimators.base import QuantileModel
from mqdi._evaluation.wrappers import split_pipeline
from mqdi._inputs.arguments import Arguments, with_roles_taken
from mqdi._inputs.cautions import warn_of_doubtful_data
from mqdi._inputs.forms import holds_tables
from mqdi._inputs.labels import Labels
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_quietly, report_dropped
from mqdi._inputs.study import Study
from mqdi._inputs.weights import read_experiment_weights, read_penalty_factor
from mqdi._messages import counted, listing, quote, warn
from mqdi._statistics.folds import Fold

# Models that agree in these can share one reading of the data.
_READING_OPTIONS = ("formula", "fit_intercept", "weight_kind", "fill_missing")


@dataclass(frozen=True)
class Competitor:
    """An estimator and its data. Models with the same formula hold the same `study`.

    Attributes
    ----------
    read_again
        For a pipeline, reads the whole table after fitting the steps to some of its rows.
    screened
        The terms that were kept before any split.
    """

    model: Any
    study: Study
    read_again: Callable[[Indices], Study] | None = None
    screened: Indices | None = None

    def split(self, fold: Fold) -> tuple[Study, Study]:
        """Return the rows to fit and to score, having learnt from the first alone."""
        if self.read_again is None:
            return self.study.split(*fold)
        train, test = (np.concatenate([*map(np.take, self.study.table_rows, s)]) for s in fold)
        study = self.read_again(np.setdiff1d(train, test))
        return _on_subjects(study, self.study.subjects).split(*fold)


def _read_through(
    steps: list[Any], given: Arguments, options: Options, rows: Indices | None
) -> Study:
    """Fit a pipeline's steps to some rows, or all, and read the whole table as they hand it on."""
    if holds_tables(given.X):
        raise ValueError(
            "A pipeline transforms one table, but X is a dict or list of them. Stack the tables, "
            "and label their rows with experiment=."
        )
    given = with_roles_taken(given)
    known = [a if a is None or rows is None else _take_rows(a, rows) for a in (given.X, given.y)]
    transformed = clone(make_pipeline(*steps)).fit(*known).transform(given.X)
    return read_quietly(given._replace(X=transformed), options)


def _take_rows(data: Any, rows: Indices) -> Any:
    """Take rows of any table or vector, and keep its kind, which a pipeline's steps may need."""
    if isinstance(data, list | tuple):
        return [data[row] for row in rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    return data.take(rows) if hasattr(data, "take") and not hasattr(data, "flat") else data[rows]


def enter_competitors(
    models: Any, given: Arguments, serial: bool | None
) -> tuple[dict[Hashable, Competitor], Options]:
    """Clone and name the models, read the data for each, and return how all rows were read."""
    named = _name_models(models)
    own = {name: Options.of(model) for name, (_, model) in named.items()}
    accepted: dict[str, Any] = {
        option: all(getattr(each, option) for each in own.values())
        for option in ("drop_incomplete", "allow_absent")
    }
    is_survey = any(each.weight_kind == "sampling" for each in own.values())
    shared = Options(
        weight_kind="sampling" if is_survey else "frequency",
        serial=any(each.serial for each in own.values()) if serial is None else serial,
    )
    # A series has its groups numbered in time order, which harms no other model.
    accepted["serial"] = shared.serial or any(each.serial for each in own.values())
    entered, studies = {}, {}
    for name, (steps, model) in named.items():
        options = replace(own[name], quantiles=0.5, **accepted)
        read = functools.partial(_read_through, steps, given, options) if steps else None
        key: Any = (model._needs_memory, *(getattr(options, each) for each in _READING_OPTIONS))
        if steps or options.terms is not None:
            key = (name,)
        if key not in studies:
            needs_memory = type(model).__name__ if model._needs_memory else None
            studies[key] = read(None) if read else read_quietly(given, options, needs_memory)
        entered[name] = Competitor(clone(model), studies[key], read)
        if hasattr(model, "coef_"):
            _ask_for_declarations(name, model._record().labels, studies[key].labels, given)
        _check_keywords(own[name], studies[key])
    return _on_shared_rows(entered, shared), shared


def _name_models(models: Any) -> dict[Hashable, tuple[list[Any], Any]]:
    """Return by name the steps of any pipeline, and the estimator."""
    if not isinstance(models, Mapping):
        listed = list(models) if isinstance(models, list | tuple) else [models]
        names = [type(model).__name__ for model in listed]
        if len(set(names)) < len(names):
            names = [f"{name} {position}" for position, name in enumerate(names)]
        models = dict(zip(names, listed, strict=True))
    if not models:
        raise ValueError("models is empty: give an estimator, or a dict of them by name.")
    named = {name: split_pipeline(model) for name, model in models.items()}
    for name, (_, last) in named.items():
        if not isinstance(last, QuantileModel):
            raise TypeError(
                f"Model {quote(name)} must be an estimator of mqdi or mqdi.rbridge, such as "
                f"MultiQuantileBIC(), or a pipeline that ends in one; got {models[name]!r}."
            )
    return named


def _ask_for_declarations(name: Hashable, fitted: Labels, read: Labels, given: Arguments) -> None:
    """Warn of what a fitted model was told of its rows, which its clones would not know."""
    is_merged = fitted.form == "stacked" and read.form == "single"
    for role in [*fitted.declared, *["experiment"] * is_merged]:
        if getattr(given, role) is None and role not in read.declared:
            warn(
                f"Model {quote(name)} was fitted with {role}, but is refitted here without it. "
                f"Pass {role}= to random_partitions too."
            )


def _check_keywords(options: Options, study: Study) -> None:
    study.with_quantiles(options.quantiles)
    read_penalty_factor(options.penalty_factor, study.labels)
    if not isinstance(options.experiment_weights, str):
        read_experiment_weights(options.experiment_weights, study.labels)


def _on_shared_rows(
    entered: dict[Hashable, Competitor], options: Options
) -> dict[Hashable, Competitor]:
    """Keep the rows that are complete for every formula, and warn once of what is amiss."""
    studies = {id(each.study): each.study for each in entered.values()}
    first = next(iter(studies.values()))
    for name, each in entered.items():
        if each.study.labels.experiments != first.labels.experiments:
            raise ValueError(
                f"Model {quote(name)} has the experiments {listing(each.study.labels.experiments)}"
                f", and the first has {listing(first.labels.experiments)}. Compare models of the "
                "same responses."
            )
        if each.study.labels.censoring != first.labels.censoring:
            raise ValueError(
                f"Model {quote(name)} and the first differ in how their response is censored, so "
                "their errors cannot be compared. Give all the same left side, or pass event=."
            )
    by_experiment = zip(*(study.subjects for study in studies.values()), strict=True)
    shared = tuple(functools.reduce(np.intersect1d, own) for own in by_experiment)
    report_dropped(first)
    if lost := sum(map(len, first.subjects)) - sum(map(len, shared)):
        warn(f"Dropped {counted(lost, 'row')} that only some of the models could use.")
    studies = {key: _on_subjects(study, shared) for key, study in studies.items()}
    warn_of_doubtful_data(next(iter(studies.values())), options)
    return {name: replace(each, study=studies[id(each.study)]) for name, each in entered.items()}


def _on_subjects(study: Study, subjects: tuple[Indices, ...]) -> Study:
    pairs = zip(study.subjects, subjects, strict=True)
    rows = [np.flatnonzero(np.isin(own, wanted)) for own, wanted in pairs]
    for name, own, wanted in zip(study.labels.experiments, rows, subjects, strict=True):
        if len(own) < max(len(wanted), 1):
            raise ValueError(
                f"Experiment {quote(name)} has rows that are incomplete for some models or in "
                "some splits, and so too few for a comparison. Complete or remove them first."
            )
    return study.take(rows)
