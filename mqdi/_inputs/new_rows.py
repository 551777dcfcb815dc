"""New rows, without responses, as the columns of a fitted model."""

from typing import Any

import numpy as np

from mqdi._arrays import Mask
from mqdi._inputs.arguments import Arguments, resolve_like
from mqdi._inputs.columns import align_to_model
from mqdi._inputs.filling import fill_new_parts
from mqdi._inputs.forms import Part, split_experiments, with_formula_parts
from mqdi._inputs.labels import Form, Labels
from mqdi._inputs.lazy_inputs import open_lazy_like


def read_design(
    X: Any, experiment: Any, fitted: Labels, model_name: str, used: Mask | None = None
) -> tuple[Form, list[Part]]:
    """Return a part for each experiment that `X` has rows of. Gaps are filled or stay NaN.

    A table with names may lack, or have missing values in, the columns outside `used`, (K, p).
    """
    anywhere = None if used is None else np.any(used, axis=0)
    given = Arguments(X, experiment=experiment)
    given = open_lazy_like(given, fitted, anywhere)
    given = resolve_like(given, fitted, needs_y=False)
    form, parts = split_experiments(given.X, None, None, given.experiment, fitted)
    parts = with_formula_parts(form, parts, fitted.encoder)
    parts = fill_new_parts(fitted, parts, anywhere)
    return form, align_to_model(parts, fitted, model_name, used)
