"""Going away."""

from mqdi._inputs.reading import read_design

__all__ = ["read_design"]
