"""One set of estimates from those of several imputed tables, by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mqdi._arrays import Floats
from mqdi._inference.estimates import CovarianceBlock, Estimates, ExperimentEstimates
from mqdi._messages import listing


def combine_estimates(tables: Sequence[Estimates]) -> Estimates:
    """Average the estimates and their covariances, and keep how the tables differ."""
    first, count = tables[0], len(tables)
    for number, each in enumerate(tables):
        _require_same_model(first, each, number)
    values = np.array([each.values for each in tables])
    blocks = [
        CovarianceBlock(
            own[0].places,
            _mean([each.reported for each in own]),
            _mean([each.stabilised for each in own]),
        )
        for own in zip(*(each.blocks for each in tables), strict=True)
    ]
    experiments = zip(*(each.experiments for each in tables), strict=True)
    return replace(
        first,
        experiments=[_combine_experiment(own) for own in experiments],
        blocks=blocks,
        imputations=(values - values.mean(axis=0)) * np.sqrt((1 + 1 / count) / (count - 1)),
    )


def _require_same_model(first: Estimates, other: Estimates, number: int) -> None:
    if other.imputations is not None:
        raise ValueError(f"results[{number}] is combined already. Combine all the tables at once.")
    index, other_index = first.listed[0].index, other.listed[0].index
    if not other_index.equals(index):
        differing = set(index).symmetric_difference(other_index)
        how = f"they differ in {listing(sorted(differing, key=str))}"
        raise ValueError(
            f"Rubin's rules need the same coefficients from every table, but in results[0] and "
            f"results[{number}] {how if differing else 'their order differs'}. Fit one model, "
            "and pass it to infer with each table in turn."
        )
    if other.is_clustered != first.is_clustered or not np.array_equal(
        other.block_of, first.block_of
    ):
        raise ValueError(
            f"results[0] and results[{number}] differ in which rows or experiments they take to be "
            "independent. Pass the same groups, paired, serial and weight_kind to every infer."
        )


def _combine_experiment(tables: Sequence[ExperimentEstimates]) -> ExperimentEstimates:
    """Average one experiment's numbers. What any table leaves unknown stays unknown."""
    first = tables[0]

    def joined(directions: Sequence[Floats]) -> Floats:
        pairs = zip(tables, directions, strict=True)
        in_user_units = np.hstack([each.coding.to_user @ own for each, own in pairs])
        standardised = np.linalg.solve(first.coding.to_user, in_user_units)
        return standardised / np.linalg.norm(standardised, axis=0)

    unidentified = joined([each.coding.unidentified for each in tables])
    means = [each.least_squares for each in tables if each.least_squares is not None]
    if first.factor is not None:
        intercepts = _mean([each.factor.intercepts for each in tables if each.factor])
        first = replace(first, factor=first.factor._replace(intercepts=intercepts))
    return replace(
        first,
        coding=replace(first.coding, unidentified=unidentified),
        values=_mean([each.values for each in tables]),
        residual_df=min(each.residual_df for each in tables),
        unmeasured=[joined(own) for own in zip(*(each.unmeasured for each in tables), strict=True)],
        working_variances=_mean([each.working_variances for each in tables]),
        hidden_levels=tuple(sorted({m for each in tables for m in each.hidden_levels})),
        least_squares=_mean(means) if means else None,
    )


def _mean(arrays: Sequence[Floats]) -> Floats:
    return sum(arrays[1:], arrays[0]) / len(arrays)
