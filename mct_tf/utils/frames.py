"""Turns results into pandas DataFrames. pandas is optional, so it is imported only here."""

from collections.abc import Mapping
from typing import Any


def as_frame(columns: Mapping[str, Any]) -> Any:
    """Returns a DataFrame of columns that are given by their headings."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas. records() works without it.") from error
    return pandas.DataFrame(columns)
