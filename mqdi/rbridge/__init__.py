"""R's data sets and files in Python, and our tables and fits in R.

Importing this starts nothing: R is started by the first call that needs it.
"""

from mqdi.rbridge._compare import Comparison, compare
from mqdi.rbridge._errors import RError, RUnavailableError, RWarning
from mqdi.rbridge._export import to_r, write_rds
from mqdi.rbridge._files import read_file
from mqdi.rbridge._packages import list_datasets, load_dataset
from mqdi.rbridge._quantreg import QuantregRegressor
from mqdi.rbridge._rqpen import RqPenRegressor
from mqdi.rbridge._status import status
from mqdi.rbridge._to_python import Unconverted

__all__ = [
    "Comparison",
    "QuantregRegressor",
    "RError",
    "RUnavailableError",
    "RWarning",
    "RqPenRegressor",
    "Unconverted",
    "compare",
    "list_datasets",
    "load_dataset",
    "read_file",
    "status",
    "to_r",
    "write_rds",
]
