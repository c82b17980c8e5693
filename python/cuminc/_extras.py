"""Imports the packages that only some features need."""

import importlib
from typing import Any

from cuminc._errors import CumincError

_EXTRAS = {
    "matplotlib": "plot",
    "pyarrow": "parquet",
    "dask": "dask",
    "distributed": "dask",
    "great_tables": "tables",
    "docx": "tables",
    "openpyxl": "tables",
    "lightgbm": "boost",
}


class MissingExtraError(CumincError, ImportError):
    """A feature needs a package that is not installed."""


def need(module: str, feature: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{feature} needs {package}. Install cuminc with its [{_EXTRAS[package]}] extra, "
            f'as in pip install ".[{_EXTRAS[package]}]".'
        ) from error
