import numpy as np
import pytest
from scipy import optimize, sparse

from mqdi._solver.simplex.driver import SimplexSolver
from mqdi._solver.ties import empty_model_scores, rank_scores, snapped_residuals
from tests.solver.problems import draw, make_problem


@pytest.mark.parametrize("seed", range(6))
def test_tied_rank_scores_are_the_shortest_optimal_ones(seed):
    X, y = draw(seed, 80, 4, tied=True)
    X[:, 3] = X[:, 0] - X[:, 1]
    problem = make_problem([X], [(y / 3).round()], [0.3])
    (experiment,), solver = problem.experiments, SimplexSolver(problem)
    (fit,) = solver.solve(np.zeros(4), np.ones(1))
    table, coefficients = experiment.design.matrix, np.zeros((1, 5))
    coefficients[0, fit.columns] = fit.values
    residuals = snapped_residuals(experiment.response, table, coefficients)
    (scores,) = rank_scores(experiment, table, coefficients, residuals, solver.duals[0])

    tied = residuals[0] == 0
    rows, chance = table[tied, :4], solver.duals[0][0, tied]
    assert tied.sum() > 5
    shortest = optimize.minimize(
        lambda d: (d @ d, 2 * d),
        chance,
        jac=True,
        bounds=[(-0.7, 0.3)] * tied.sum(),
        constraints=optimize.LinearConstraint(rows.T, chance @ rows, chance @ rows),
        method="SLSQP",
        tol=1e-13,
    )
    np.testing.assert_allclose(scores[tied], shortest.x, atol=1e-6)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("p", [3, 2000])
def test_the_empty_model_shares_its_ties_evenly(store, p):
    X, y = draw(1, 61, p, tied=True)
    quantiles = [0.7, 0.2, 0.45]
    (experiment,) = make_problem([store(X)], [y], quantiles).experiments
    for quantile, scores in zip(quantiles, empty_model_scores(experiment), strict=True):
        fitted = np.quantile(y, quantile, method="inverted_cdf")
        duals = quantile - (y < fitted)
        duals[y == fitted] -= duals.sum() / (y == fitted).sum()
        np.testing.assert_allclose(scores, duals @ experiment.design.matrix, atol=1e-11)
