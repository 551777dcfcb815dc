"""R's data sets and files in Python, and our tables and fits in R.

Importing this starts nothing: R is started by the first call that needs it.
"""

from mqdi.rbridge._errors import RError, RUnavailableError, RWarning
from mqdi.rbridge._files.reading import read_file
from mqdi.rbridge._files.writing import write_rds
from mqdi.rbridge._fits.compare import compare
from mqdi.rbridge._fits.comparison import Comparison
from mqdi.rbridge._fits.quantreg import QuantregRegressor
from mqdi.rbridge._fits.rqpen import RqPenRegressor
from mqdi.rbridge._live.packages import list_datasets, load_dataset
from mqdi.rbridge._live.session import to_r
from mqdi.rbridge._live.status import status
from mqdi.rbridge._values.to_python import Unconverted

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
