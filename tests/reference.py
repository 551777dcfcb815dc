"""References that share no code with the package: HiGHS, and the formulas as printed."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def check_loss(residuals, level, weights=1.0):
    return float(np.sum(weights * residuals * (level - (residuals < 0))))


def cell_objective(X, y, level, l1_weights, intercept, slopes, weights=1.0):
    """The summed check loss plus the weighted L1 norm."""
    penalty = np.sum(l1_weights * np.abs(slopes))
    return check_loss(y - intercept - X @ slopes, level, weights) + float(penalty)


def highs_fit(X, y, level, l1_weights=0.0, weights=1.0, fit_intercept=True):
    """Minimise `cell_objective` with HiGHS; return the objective, the intercept and the slopes."""
    X = X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=float)
    y = np.asarray(y, dtype=float)
    n, p = X.shape
    # HiGHS has absolute tolerances, so it gets columns and a response of unit size.
    x_unit, y_unit = np.abs(X).max(axis=0, initial=0), np.abs(y).max() or 1.0
    x_unit[x_unit == 0] = 1.0
    design = sparse.csr_array(np.column_stack([np.full(n, float(fit_intercept)), X / x_unit]))
    row_costs = np.broadcast_to(np.asarray(weights, dtype=float), n)
    column_costs = np.concatenate([[0.0], np.minimum(l1_weights / x_unit, 2 * row_costs.sum())])
    identity = sparse.identity(n)
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    # HiGHS's simplex gives up on about one degenerate problem in ten thousand.
    for method, options in [("highs-ds", tight), ("highs-ipm", tight), ("highs-ipm", {})]:
        result = linprog(
            np.concatenate(
                [column_costs, column_costs, level * row_costs, (1 - level) * row_costs]
            ),
            A_eq=sparse.hstack([design, -design, identity, -identity]),
            b_eq=y / y_unit,
            method=method,
            options=options,
        )
        if result.success:
            break
    assert result.success, result.message
    solution = (result.x[: p + 1] - result.x[p + 1 : 2 * p + 2]) * y_unit
    intercept, slopes = solution[0] * fit_intercept, solution[1:] / x_unit
    return cell_objective(X, y, level, l1_weights, intercept, slopes, weights), intercept, slopes


def penalty_value(name, norms, alpha, gamma):
    if name == "lasso":
        return alpha * norms
    if name == "mcp":
        inner = alpha * norms - norms**2 / (2 * gamma)
        return np.where(norms < gamma * alpha, inner, gamma * alpha**2 / 2)
    middle = (gamma * alpha * norms - (norms**2 + alpha**2) / 2) / (gamma - 1)
    cases = [norms <= alpha, norms < gamma * alpha]
    return np.select(cases, [alpha * norms, middle], (gamma + 1) * alpha**2 / 2)


def penalty_slope(name, norms, alpha, gamma):
    if name == "lasso":
        return np.full_like(norms, alpha)
    if name == "mcp":
        return np.where(norms < gamma * alpha, alpha - norms / gamma, 0.0)
    cases = [norms <= alpha, norms < gamma * alpha]
    return np.select(cases, [alpha, (gamma * alpha - norms) / (gamma - 1)], 0.0)
