"""Check the weights of a study's rows, experiments and predictors against that study."""

from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Floats
from mqdi._inputs.labels import Labels, in_experiment_order, is_keyed
from mqdi._inputs.options import read_sequence
from mqdi._inputs.study import Study
from mqdi._messages import counted, listing, quote

INVERSE_NOISE = "inverse_noise"


def require_sample_size(study: Study) -> None:
    """Refuse sample weights that are shares, where a criterion or a cap takes their sum for n."""
    for name, weights in zip(study.labels.experiments, study.row_weights, strict=True):
        if weights.sum() < 2 <= len(weights):
            raise ValueError(
                f"sample_weight counts as repeated rows, and sums to {weights.sum():.3g} in "
                f"experiment {quote(name)}, which is too few to choose a model. Scale it to a mean "
                "of 1."
            )


def read_experiment_weights(given: Any, labels: Labels) -> Floats:
    """Return a positive weight for each experiment, from a sequence or a dict by name."""
    if given is None:
        return np.ones(len(labels.experiments))
    rule = f"experiment_weights must be {INVERSE_NOISE!r}, or finite numbers greater than 0"
    values = given if is_keyed(given) else read_sequence(given, rule).tolist()
    values = in_experiment_order(values, labels.experiments, "experiment_weights")
    weights = read_sequence(values, rule)
    for name, weight in zip(labels.experiments, weights, strict=True):
        if not 0 < weight < np.inf:
            hint = " To ignore an experiment, leave it out of the data." if weight == 0 else ""
            raise ValueError(f"{rule}; got {quote(weight)} for experiment {quote(name)}.{hint}")
    return weights


def read_penalty_factor(given: Any, labels: Labels) -> Floats:
    """Return a factor for each column, from one for each term or a dict of those that are not 1.

    An unpenalised term frees its margins, and a term that is left out takes its interactions.
    """
    covariates = () if labels.lazy_coding is None else labels.lazy_coding.covariates
    if given is None and not covariates:
        return np.ones(labels.n_predictors)
    terms, unit = labels.terms, "predictor" if labels.structure is None else "term"
    factors = np.ones(len(terms))
    rule = "penalty_factor must be numbers of at least 0"
    given = {} if given is None else given
    if not is_keyed(given):
        factors = read_sequence(given, rule)
    elif len(given):
        names, values = zip(*given.items(), strict=True)
        factors[labels.term_positions(names, "penalty_factor")] = read_sequence(values, rule)
    if len(factors) != len(terms):
        raise ValueError(
            f"penalty_factor has length {len(factors)}, but X has {counted(len(terms), unit)}. "
            "Give one for each, or a dict by name."
        )
    if len(wrong := np.flatnonzero(~(factors >= 0))):
        (name,) = labels.term_names(wrong[:1])
        raise ValueError(f"{rule}; got {quote(factors[wrong[0]])} for {unit} {quote(name)}.")
    if covariates:
        if is_keyed(given) and (named := [name for name in covariates if given.get(name, 0) != 0]):
            raise ValueError(
                f"penalty_factor penalises {listing(named)}, but a LazyTable's covariates are "
                "always in the model. Leave them out of penalty_factor."
            )
        factors[terms.of_column[pd.Index(labels.columns, dtype=object).isin(covariates)]] = 0.0
    for term, margins in terms.margins.items():
        if np.isinf(factors[list(margins)]).any():
            if factors[term] == 0:
                raise ValueError(
                    f"penalty_factor keeps {quote(labels.term_names([term])[0])} in the model, but "
                    "leaves out a term that it brings with it. Change one of the two factors."
                )
            factors[term] = np.inf
        elif factors[term] == 0:
            factors[list(margins)] = 0.0
    return factors[terms.of_column]
