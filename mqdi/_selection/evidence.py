"""Rank-score tests of the predictors outside one fitted subset."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from mqdi._selection.blocks import COLLINEAR, Block, residuals
from mqdi._selection.hypotheses import Hypothesis, contrasts
from mqdi._selection.permutation import normal_equivalent
from mqdi._selection.refits import Subset
from mqdi._selection.tails import chi_square, log_tail, rough_chi_square
from mqdi._solver.problem import Floats, Indices, Problem

# Responses whose scores differ by less than this, in squares, count as one.
_SAME_SCORES = 1e-10


class Part(NamedTuple):
    """What a hypothesis asks of one block: some columns of that block's contrasted scores."""

    block: int
    selector: Floats
    spans_experiments: bool


class Plan:
    """The hypotheses, cut into parts by block. `incidence` (H, parts) says which has which."""

    def __init__(
        self, problem: Problem, blocks: Sequence[Block], hypotheses: Sequence[Hypothesis]
    ) -> None:
        self.blocks, self.hypotheses = blocks, hypotheses
        self.contrasts = [contrasts(each.levels) for each in problem.experiments]
        self.log_shares = np.log([each.share for each in hypotheses])
        self.parts: list[Part] = []
        users: dict[tuple[int, ...], list[int]] = {}
        for b, block in enumerate(blocks):
            terms = [(k, c) for k in block.experiments for c in range(self.contrasts[k].shape[1])]
            for h, hypothesis in enumerate(hypotheses):
                if columns := tuple(i for i, term in enumerate(terms) if term in hypothesis.terms):
                    if (b, *columns) not in users:
                        is_mixed = terms[columns[0]][0] != terms[columns[-1]][0]
                        self.parts.append(Part(b, np.eye(len(terms))[:, columns], is_mixed))
                    users.setdefault((b, *columns), []).append(h)
        self.part_blocks = np.array([part.block for part in self.parts])
        self.incidence = np.zeros((len(hypotheses), len(users)))
        for i, each in enumerate(users.values()):
            self.incidence[each, i] = 1.0


class Tests:
    """The logarithms of p-values, by hypothesis and predictor, given one subset's rank scores."""

    def __init__(self, plan: Plan, subset: Subset, scores: Sequence[Floats]) -> None:
        self._plan, self._subset = plan, subset
        self.bases = [block.basis(subset) for block in plan.blocks]
        self._vectors = [
            np.hstack(
                [_directions(block, basis, scores[k], plan.contrasts[k]) for k in block.experiments]
            )
            for block, basis in zip(plan.blocks, self.bases, strict=True)
        ]
        is_live = [each.any(axis=0) for each in self._vectors]
        self._whiteners = [
            _whitener(self._vectors[part.block], is_live[part.block], part) for part in plan.parts
        ]
        self._dimensions = np.array([float(each.shape[1]) for each in self._whiteners])
        freedom = [b.n_rows - q.shape[1] for b, q in zip(plan.blocks, self.bases, strict=True)]
        self._freedom = np.array(freedom)[plan.part_blocks]

    def bounds(self, predictors: Indices | None = None) -> Floats:
        """Return quick lower bounds on `log_p`, (H, c), for some predictors or for all."""
        plan = self._plan
        squares, is_present = [], []
        for b, block in enumerate(plan.blocks):
            if predictors is None:
                products = block.correlations(self._subset, self.bases[b], self._vectors[b])
            else:
                products = self._vectors[b].T @ block.remainders(self.bases[b], predictors)
            is_present.append(products.any(axis=0))
            for i in np.flatnonzero(plan.part_blocks == b):
                white = self._whiteners[i].T @ products
                squares.append(np.einsum("ij,ij->j", white, white))
        dimensions = self._dimensions[:, None]
        statistics = rough_chi_square(np.array(squares), dimensions, self._freedom[:, None])
        counted = dimensions * np.array(is_present)[plan.part_blocks]
        return log_tail(plan.incidence @ statistics, plan.incidence @ counted)

    def log_p(self, hypotheses: Indices, predictors: Indices) -> Floats:
        """Test some pairs of a hypothesis and a predictor, allowing for shapes and dependence."""
        plan = self._plan
        remainders = [
            b.remainders(q, predictors) for b, q in zip(plan.blocks, self.bases, strict=True)
        ]
        is_present = np.array([each.any(axis=0) for each in remainders])[plan.part_blocks]
        is_asked = (plan.incidence[hypotheses].T > 0) & is_present & (self._dimensions > 0)[:, None]
        parts, pairs = is_asked.nonzero()
        if len(parts) == 0:
            return np.zeros(len(predictors))
        squares = self._normal_squares(parts, pairs, remainders)
        dimensions = self._dimensions[parts]
        each = chi_square(squares, dimensions, self._freedom[parts])
        statistics = np.bincount(pairs, each, len(predictors)).astype(float)
        counted = np.bincount(pairs, dimensions, len(predictors)).astype(float)
        log_p = log_tail(statistics, counted)
        if plan.blocks[0].subjects is not None and len(plan.blocks) > 1:
            excess = np.array(
                [
                    self._largest_variance(parts[pairs == j], [each[:, j] for each in remainders])
                    for j in range(len(predictors))
                ]
            )
            log_p = np.maximum(log_p, log_tail(statistics / excess, counted / excess))
        return log_p

    def _normal_squares(self, parts: Indices, pairs: Indices, remainders: list[Floats]) -> Floats:
        """Return squared multiple correlations, shrunk to what they are worth if normal."""
        plan = self._plan
        correlations = np.empty(len(parts))
        for b in set(plan.part_blocks[parts].tolist()):
            block, vectors = plan.blocks[b], self._vectors[b]
            is_own = plan.part_blocks[parts] == b
            columns = remainders[b][:, pairs[is_own]].T
            whiteners = [self._whiteners[i] for i in parts[is_own]]
            products = columns @ vectors
            mixes = np.array([w @ (t @ w) for w, t in zip(whiteners, products, strict=True)])
            lengths = np.sqrt(np.maximum((mixes * products).sum(axis=1), COLLINEAR**2))
            # The combination of scores that each predictor follows most closely.
            closest = (mixes / lengths[:, None]) @ vectors.T
            to_rows = np.sqrt(block.n_rows) / block.root
            weights = block.design.row_weights
            correlations[is_own] = normal_equivalent(columns * to_rows, closest * to_rows, weights)
        return correlations**2

    def _largest_variance(self, parts: Indices, remainders: list[Floats]) -> float:
        """Return the top eigenvalue of the correlations of paired blocks' score statistics.

        A sum of their squares has no heavier a tail than that multiple of a chi-square with the
        same mean.
        """
        if len(parts) < 2:
            return 1.0
        blocks = [self._plan.blocks[b] for b in self._plan.part_blocks[parts]]
        subjects = [np.asarray(block.subjects) for block in blocks]
        size = 1 + max(int(each.max()) for each in subjects)
        roots, columns = np.zeros((2, len(parts), size))
        owners = np.repeat(np.arange(len(parts)), self._dimensions[parts].astype(np.int64))
        scores = np.zeros((len(owners), size))
        for row, (i, block) in enumerate(zip(parts, blocks, strict=True)):
            b = self._plan.part_blocks[i]
            roots[row, subjects[row]] = block.root / np.sqrt(block.n_rows)
            columns[row, subjects[row]] = remainders[b]
            scores[np.ix_(owners == row, subjects[row])] = (self._vectors[b] @ self._whiteners[i]).T
        # Both factors of a covariance shrink with the share of common subjects, and only one may.
        likeness = columns @ columns.T / np.maximum(roots @ roots.T, COLLINEAR)
        correlations = scores @ scores.T * likeness[np.ix_(owners, owners)]
        return float(np.clip(linalg.eigvalsh(correlations)[-1], 1, len(parts)))


def _directions(block: Block, basis: Floats, scores: Floats, contrast: Floats) -> Floats:
    """Contrast one experiment's scores, and make each orthogonal to those before, or zero."""
    vectors = residuals(scores.T @ contrast * block.root[:, None], basis).T.copy()
    for c, vector in enumerate(vectors):
        if c:
            vector -= (vectors[:c] @ vector) @ vectors[:c]
        square = vector @ vector
        vector *= square**-0.5 if square > _SAME_SCORES * block.n_rows else 0.0
    return vectors.T


def _whitener(vectors: Floats, is_live: Any, part: Part) -> Floats:
    """Return the map from a block's `vectors` to an orthonormal basis of one part."""
    chosen = part.selector if is_live.all() else part.selector[:, is_live @ part.selector > 0]
    if not (part.spans_experiments and chosen.size):
        return chosen
    own = vectors @ chosen
    variances, axes = np.linalg.eigh(own.T @ own)
    is_real = variances > _SAME_SCORES
    return chosen @ axes[:, is_real] / np.sqrt(variances[is_real])
