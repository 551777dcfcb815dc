"""Handing tables and fitted models to the embedded R."""

from typing import Any

from mqdi.rbridge._live import session


def to_r(obj: Any) -> Any:
    """Convert a table or a fitted model to an object in the embedded R.

    Parameters
    ----------
    obj : object
        A data frame, series, array, number, text or fitted model, or a list or dict of these.

    Returns
    -------
    rpy2.robjects.RObject
        The R object, to pass to R functions through rpy2. It is given no name in R's workspace.

    Raises
    ------
    TypeError
        If `obj` holds something that R has no type for.
    RUnavailableError
        If R or rpy2 is missing. `write_rds` needs neither.

    Examples
    --------
    >>> import pandas as pd
    >>> from mqdi.rbridge import to_r
    >>> list(to_r(pd.DataFrame({"age": [61, 47]})).rclass)
    ['data.frame']
    """
    with session.embedded_r() as r:
        import rpy2.robjects as robjects

        value = r.baseenv["unserialize"](session.as_raw(r, obj))
        with robjects.conversion.localconverter(robjects.default_converter) as converter:
            return converter.rpy2py(value)
