"""How much each term moves the predictions, and how much that differs between cells."""

import numpy as np

from mqdi._arrays import Floats
from mqdi._shrinkage.design import PooledDesign
from mqdi._shrinkage.sample import Sample


def measure_effects(design: PooledDesign, sample: Sample, coef: list[Floats]) -> Floats:
    """Decompose the scaled coefficients (M_k, 1 + q), over the experiments that measured them.

    For each term that varies, return three standard deviations of its part of the predictions, in
    units of the response's spread: in all, between experiments, and between levels. The square of
    the first is the sum of those of the mean effect and of the other two.
    """
    if len(design.terms) == 0:
        return np.zeros((0, 3))
    coef = [own[~np.isnan(own[:, 0])] for own in coef]
    coef = [own if len(own) else np.zeros((1, own.shape[1])) for own in coef]
    means = np.array([own.mean(axis=0) for own in coef])
    within = np.array([own.var(axis=0) for own in coef])
    squares = np.array(
        [
            np.einsum("i,ij,ij->j", sample.weights[rows], table, table)
            for table, rows in zip(sample.tables, sample.slices, strict=True)
        ]
    )
    by_term = sample.by_term(squares)
    is_measured = sample.by_column(by_term > 1e-20 * by_term.max(axis=0))
    shares = is_measured / is_measured.sum(axis=0)
    variances = squares.sum(axis=0) / (sample.counts @ is_measured)

    def size_of(values: Floats) -> Floats:
        return np.sqrt(sample.by_term(variances * (shares * values).sum(axis=0)))[1:]

    between = (means - (shares * means).sum(axis=0)) ** 2
    return np.column_stack([size_of(means**2 + within), size_of(between), size_of(within)])
