"""Results as JSON's own types, which is how the summary and the figures hold them."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

#: A part of ``summary.json``.
Section = dict[str, Any]


def plain(value: Any) -> Any:
    """Return JSON's types: tables as lists of rows, and null for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )
