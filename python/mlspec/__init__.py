"""mlspec from Python. `mlspec.spark` has the stages for PySpark; the modules beside it also run on the executors."""

MIN_NODE = 20


class MlspecError(ValueError):
    """A fault in a spec, the data, a model or the installation, as the command line would report it."""


class MlspecWarning(UserWarning):
    """A warning, as the command line would report it."""
