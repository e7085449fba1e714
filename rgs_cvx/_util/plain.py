"""The special values of NumPy, pandas and Python as plain numbers and text.

Whatever is missing becomes NaN. A duration or a time of day becomes seconds, and a date the seconds
since 1970 began in UTC, so that the unit in which one is stored changes nothing.
"""

import datetime
import sys
from typing import Any

import numpy as np

EPOCH, SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


def plain(values: Any) -> Any:
    """One value, or a list, array, column or table of them. Plain ones come back as they are."""
    if isinstance(values, str | float | int):
        return values
    if isinstance(values, list | tuple):
        return [plain(item) for item in values]
    if not hasattr(values, "__array__"):
        return _plain_value(values)
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        array = np.asarray((array - EPOCH if array.dtype.kind == "M" else array) / SECOND)
    elif array.dtype.kind == "O":
        array = np.fromiter(map(plain, array.flat), dtype=object).reshape(array.shape)
    elif not np.ma.isMaskedArray(values):
        return values
    # NumPy's conversions uncover what a mask hides.
    if np.ma.isMaskedArray(values) and not array.dtype.names and values.mask.any():
        kind = array.dtype if array.dtype.kind in "fc" else object
        array = np.where(values.mask, np.nan, array.astype(kind))
    return array[()]


def _plain_value(value: Any) -> Any:
    # A value of pandas can exist only if pandas is loaded.
    if pd := sys.modules.get("pandas"):
        if value is pd.NA or value is pd.NaT:
            return np.nan
        if isinstance(value, pd.Interval):
            return str(value)
        if isinstance(value, pd.Period):
            value = value.start_time
        if isinstance(value, pd.Timedelta | pd.Timestamp):
            return plain(value.to_numpy())
    match value:
        case datetime.timedelta():
            return value.total_seconds()
        case datetime.datetime(tzinfo=zone):
            return value.replace(tzinfo=zone or datetime.UTC).timestamp()
        case datetime.date():
            return plain(np.datetime64(value))
        case datetime.time():
            return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    return value
