"""The search's pieces against closed forms, HiGHS and simulation."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from mqdi._fitting.build import build_problem
from mqdi._inputs.options import Options
from mqdi._inputs.reading import read_study
from mqdi._selection.calibration.normal import chi_square, log_tail, rough_chi_square
from mqdi._selection.calibration.permutations import normal_equivalent
from mqdi._selection.calibration.units import BlockUnits
from mqdi._selection.candidates import Candidates
from mqdi._selection.hypotheses import Overlap, make_hypotheses
from mqdi._selection.passes import make_blocks
from mqdi._selection.refits import Refitter
from mqdi._selection.tester import Tester as TermTester  # pytest would collect that name
from mqdi._statistics.independence import Independence
from tests.subset.studies import LEVELS, make_study


def problem_of(X, y, weights=None, quantiles=LEVELS):
    options = Options(quantiles=quantiles)
    return build_problem(read_study(X, y, weights, None, options), options)


def independent_rows(n):
    return Independence([np.arange(n)], [np.ones(n)])


def test_the_median_test_of_a_normal_predictor_is_the_t_test_of_the_signs():
    rng = np.random.default_rng(0)
    x = rng.permutation(stats.norm.ppf((np.arange(40) + 0.5) / 40))
    y = 0.7 * x + rng.standard_normal(40)
    tester = TermTester(
        problem_of(x[:, None], y, quantiles=0.5), independent_rows(40), np.ones(1), 1
    )
    expected = stats.ttest_ind(x[y > np.median(y)], x[y < np.median(y)]).pvalue
    # Bartlett's chi-square caps the statistic, and is a shade too cautious in one dimension.
    permuted, _ = tester.tests(frozenset()).calibrate(np.array([0]), np.array([0]), np.zeros(1))
    assert expected <= np.exp(permuted[0]) < 1.01 * expected


@pytest.mark.parametrize(("dimensions", "freedom"), [(1, 29), (4, 20), (20, 29), (8, 500)])
def test_chi_squares_have_the_tail_of_the_f_test_and_the_rough_ones_bound_them(dimensions, freedom):
    rest = freedom - dimensions
    tails = np.array([0.01, 1e-4, 1e-9])
    f = stats.f.isf(tails, dimensions, rest)
    information = np.log1p(f * dimensions / rest)
    statistics = chi_square(information, 1, np.full(3, dimensions), np.full(3, freedom))
    rough = rough_chi_square(information, 1, dimensions, freedom)
    np.testing.assert_allclose(statistics, np.minimum(stats.chi2.isf(tails, dimensions), rough))
    assert (stats.chi2.sf(rough, dimensions) < 1.05 * tails).all()


def test_log_tails_are_right_beyond_underflow():
    dimensions = np.array([1, 2, 3.5, 8])
    expected = stats.chi2.logsf(30, dimensions)
    np.testing.assert_allclose(log_tail(np.full(4, 30.0), dimensions), expected)
    # On four dimensions the tail is (1 + x / 2) exp(-x / 2).
    assert log_tail(np.array([4000.0]), np.array([4.0])) == pytest.approx(np.log(2001) - 2000)


@pytest.mark.parametrize(("ones", "marked", "both"), [(4, 20, 4), (10, 10, 5), (30, 20, 11)])
def test_rare_indicators_get_about_the_tail_of_fishers_exact_test(ones, marked, both):
    n = 200
    x, y = np.zeros((2, n))
    x[:ones], y[ones - both : ones - both + marked] = 1, 1
    x, y = stats.zscore(x), stats.zscore(y)
    exact = stats.hypergeom.sf([both - 1, both], n, marked, ones).mean()  # the mid-p value

    def tail(r):
        return stats.beta.sf(r**2, 0.5, (n - 2) / 2) / 2

    assert tail(x @ y / n) < exact / 50
    assert exact / 3 < tail(normal_equivalent(x[None], y[None], np.ones(n))[0]) < 3 * exact


def test_the_overlap_of_hypotheses_is_taken_off_but_no_more():
    hypotheses = make_hypotheses(problem_of(*make_study(0)), np.ones(2))
    scores = np.random.default_rng(0).standard_normal((2, 4, 500_000))
    rejects = []
    for each in hypotheses:
        own = np.array([scores[effect] for effect in each.effects])
        statistic = own.sum(axis=0) ** 2 / len(own) if each.is_common else (own**2).sum(axis=0)
        rejects.append(statistic > stats.chi2.isf(0.05 * each.share, each.dimensions))
    assert sum(each.share for each in hypotheses) == pytest.approx(1)
    simulated = np.any(rejects, axis=0).mean() / 0.05
    error = np.sqrt(simulated / 0.05 / scores.shape[-1])
    assert simulated - 3 * error < Overlap(hypotheses).share_spent(0.05) < simulated + 0.05


def test_tied_rows_get_the_shortest_optimal_scores():
    (X,), (y,) = make_study(1, n=40, p=3, n_experiments=1, tied=True)
    weights = np.random.default_rng(1).integers(1, 4, 40) * 1.0
    problem = problem_of(X, y, weights)
    refit = Refitter(problem, Candidates(problem), 1).fit(frozenset({0, 1}))
    table = np.column_stack([np.ones(40), X[:, :2]]) * weights[:, None]
    assert (refit.residuals[0] == 0).sum() > 4 * len(LEVELS)
    for level, scores in zip(LEVELS, refit.scores[0], strict=True):
        bounds = [(level - 1, level)] * 40
        best = -optimize.linprog(-weights * y, A_eq=table.T, b_eq=np.zeros(3), bounds=bounds).fun
        optimal = np.vstack([table.T, weights * y])
        np.testing.assert_allclose(optimal @ scores, [0, 0, 0, best], atol=1e-8)
        # A convex function is least where no feasible point lies downhill.
        downhill = optimize.linprog(
            weights * scores, A_eq=optimal, b_eq=[0, 0, 0, best], bounds=bounds
        )
        assert downhill.fun == pytest.approx(weights @ scores**2, abs=1e-6)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_a_scan_gives_partial_correlations_as_subsets_grow_and_shrink(container):
    (X,), (y,) = make_study(2, p=30, n_experiments=1, tied=True)
    problem = problem_of(container(X), y)
    (block,) = make_blocks(problem, independent_rows(80))
    (batch,) = Candidates(problem).batches(frozenset(), np.arange(20, 30))
    for members in ([], [3], [3], [3, 5, 7], [5], range(20)):
        table = np.column_stack([np.ones(80), X[:, members]])
        left = X[:, 20:] - table @ np.linalg.lstsq(table, X[:, 20:], rcond=None)[0]
        span = block.span(np.array(members, int))
        found = block.correlations(span, batch, block.weighted(span, y[:, None])).values
        np.testing.assert_allclose(found.ravel(), y @ left / np.linalg.norm(left, axis=0))


def test_rows_of_paired_blocks_are_added_up_by_subject():
    subjects = [np.array([0, 1, 3]), np.array([1, 2])]
    paired = Independence(subjects, [np.ones(3), np.ones(2)], is_paired=True)
    blocks = [SimpleNamespace(experiments=[k]) for k in range(2)]
    sums, units = BlockUnits(blocks, paired).add_up(np.array([1.0, 2, 4, 8, 16]), (0, 1))
    assert (sums.tolist(), units.tolist()) == ([1, 10, 16, 4], [0, 1, 2, 3])
