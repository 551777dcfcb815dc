"""What the bridge raises."""


class RError(RuntimeError):
    """An error raised by R, with R's own message."""


class RWarning(UserWarning):
    """A warning raised by R, or about an R value that could not be kept whole."""


class RUnavailableError(ImportError):
    """R, rpy2 or an R package is missing or broken. The message says how to mend it."""
