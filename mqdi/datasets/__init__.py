"""The paper's data: two real studies, and three simulated designs."""

from mqdi.datasets._financial import load_financial_indices
from mqdi.datasets._liver import load_liver_toxicity
from mqdi.datasets._simulation import make_simulation

__all__ = ["load_financial_indices", "load_liver_toxicity", "make_simulation"]
