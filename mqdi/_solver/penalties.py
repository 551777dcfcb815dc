"""The concave penalties, each a value and a derivative of a predictor's L1 norm."""

from dataclasses import dataclass

import numpy as np

from mqdi._arrays import Floats


@dataclass(frozen=True)
class Penalty:
    """SCAD, MCP or the lasso. `gamma` is the shape, which the lasso ignores."""

    name: str
    gamma: float

    def value(self, norms: Floats, alpha: Floats | float) -> Floats:
        """Return the penalty of each norm."""
        if self.name == "lasso":
            return alpha * norms
        curved = np.minimum(norms, self.gamma * alpha)
        if self.name == "mcp":
            return alpha * curved - curved**2 / (2 * self.gamma)
        return alpha * curved - np.maximum(curved - alpha, 0) ** 2 / (2 * (self.gamma - 1))

    def derivative(self, norms: Floats, alpha: float) -> Floats:
        """Return the slope of the penalty to the right of each norm."""
        if self.name == "lasso":
            return np.full_like(norms, alpha)
        if self.name == "mcp":
            return np.maximum(alpha - norms / self.gamma, 0)
        return np.minimum(np.maximum(self.gamma * alpha - norms, 0) / (self.gamma - 1), alpha)


LASSO = Penalty("lasso", np.inf)
