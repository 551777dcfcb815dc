"""The paper's data: two real studies, and three simulated designs."""

from mqdi.datasets._simulation import make_simulation

__all__ = ["make_simulation"]
