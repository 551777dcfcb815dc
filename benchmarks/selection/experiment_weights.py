"""Equal weights against ``experiment_weights="inverse_noise"``, with one noisy experiment.

Run ``python -m benchmarks.selection.experiment_weights``. Two experiments of 100 rows share six of
100 predictors. The first has standard normal errors, and the second's are some multiple of that.
"""

import argparse
import itertools
import warnings

import numpy as np

from mqdi import MultiQuantileBIC
from tools.measure import markdown_table, mean_and_error

N_ROWS, N_PREDICTORS, N_TRUE = 100, 100, 6
LEVELS = np.arange(1, 6) / 6
NOISE_RATIOS = (1, 10)
FIRST_SEED = 1000  # lower seeds were used to compare pilot fits
WEIGHTS = {"equal": None, "inverse_noise": "inverse_noise"}


def simulate(seed: int, noise_ratio: float) -> tuple[list, list, np.ndarray]:
    rng = np.random.default_rng(FIRST_SEED + seed)
    slopes = np.zeros((2, N_PREDICTORS))
    slopes[:, :N_TRUE] = rng.uniform(0.3, 1, (2, N_TRUE))
    X = list(rng.normal(size=(2, N_ROWS, N_PREDICTORS)))
    noise = rng.normal(size=(2, N_ROWS)) * [[1], [noise_ratio]]
    return X, [X[k] @ slopes[k] + noise[k] for k in range(2)], slopes


def measure(seed: int, noise_ratio: float, standardize: bool, weights: str | None) -> list[float]:
    """Return the true and false selections, and each experiment's summed error in its slopes."""
    X, y, slopes = simulate(seed, noise_ratio)
    model = MultiQuantileBIC(
        quantiles=LEVELS, standardize=standardize, experiment_weights=weights, n_jobs=1
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The choice of penalty is at the edge")
        model.fit(X, y)
    errors = np.abs(model.coef_ - slopes[:, None]).sum(axis=2).mean(axis=1)
    return [model.support_[:N_TRUE].sum(), model.support_[N_TRUE:].sum(), *errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=200)
    n_datasets = parser.parse_args().datasets
    rows = []
    for ratio, standardize, name in itertools.product(NOISE_RATIOS, (True, False), WEIGHTS):
        runs = np.array([measure(s, ratio, standardize, WEIGHTS[name]) for s in range(n_datasets)])
        rows.append([str(ratio), str(standardize), name, *map(mean_and_error, runs.T)])
    header = ["Noise ratio", "`standardize`", "Weights", f"True found, of {N_TRUE}", "False"]
    print(markdown_table([*header, "Slope error, first", "Slope error, second"], rows))


if __name__ == "__main__":
    main()
