"""Read the state of an `Inference` that release 0.1.0 pickled."""

from typing import Any

import numpy as np

from mqdi._inference.coding import Coding
from mqdi._inference.estimates import CovarianceBlock, Estimates, ExperimentEstimates
from mqdi._results.frames import INTERCEPT


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes. It had no reader of new rows, nor any second covariance."""
    series, covariance = state["estimates"], state["covariance"].to_numpy()
    codes = series.index.codes[0]
    experiments = []
    for code in dict.fromkeys(codes.tolist()):
        places = np.flatnonzero(codes == code)
        labels, cell = series.index[places], state["_cell_of"][places[0]]
        width = int(np.count_nonzero(state["_cell_of"] == cell))
        names = [name for *_, name in labels[:width]]
        values = series.to_numpy()[places].reshape(-1, width)
        nothing, slopes = np.empty((width, 0)), np.arange(width - (names[0] == INTERCEPT))
        experiments.append(
            ExperimentEstimates(
                name=labels[0][0],
                levels=np.array([level for _, level, _ in labels[::width]]),
                coding=Coding(names, slopes, slopes[:0], np.empty(0), np.eye(width), nothing),
                values=values,
                n_rows=state["_cell_rows"][cell],
                residual_df=state["_cell_df"][cell],
                unmeasured=[nothing] * len(values),
                density_df=np.full(len(values), np.inf),
                working_variances=np.zeros(values.shape),
                rows=None,
            )
        )
    block = CovarianceBlock(np.arange(len(series)), covariance, covariance)
    kept = {name: state[name] for name in ("estimates", "covariance", "method", "paired", "_notes")}
    estimates = Estimates(experiments, [block], state["_n_resamples"])
    return {**kept, "_estimates": estimates, "_reader": None}
