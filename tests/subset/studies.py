"""Small studies with known effects."""

import numpy as np

LEVELS = np.arange(1, 6) / 6


def make_study(seed, n=80, p=12, n_experiments=2, tied=False):
    """x0 and x1 shift every response, and x2 scales its error."""
    rng = np.random.default_rng(seed)
    X, y = [], []
    for _ in range(n_experiments):
        table = rng.binomial(2, 0.4, (n, p)) * 1.0 if tied else rng.uniform(0, 2, (n, p))
        response = 2 * table[:, 0] - table[:, 1] + (0.1 + table[:, 2]) * rng.standard_normal(n)
        X.append(table)
        y.append(np.round(response) if tied else response)
    return X, y
