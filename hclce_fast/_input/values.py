"""What one label may be, and when two labels are the same."""

import math
import numbers
import re
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np

FEATURES_HINT = (
    "Each column must be one clustering of the samples. To start from features, use "
    "make_pipeline(hclce_fast.BaseClusterings(), hclce_fast.ScalableHCLCE(n_clusters=...))."
)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,40}|-1\.0+")
_MISSING_TEXT = {"", "nan", "NaN", "<NA>"}  # what astype(str) makes of a missing value
_MISSING_TYPES = {"NoneType", "NAType", "NaTType", "MaskedConstant"}


def canonical(value: Any) -> Hashable | None:
    """The label as an `int` or a `str`, or None if it is missing. 1, 1.0 and "1" are one label."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, str):
        text = value.strip()
        if _INTEGER.fullmatch(text):
            return int(text.partition(".")[0])
        return None if text in _MISSING_TEXT else text
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real | Decimal):
        if math.isnan(value):
            return None
        if math.isinf(value):
            raise ValueError("The labels contain infinity. Use NaN or -1 for 'not assigned'.")
        if value != math.floor(value):
            raise ValueError(
                f"The labels contain fractions, such as {value}, so they look like features. "
                + FEATURES_HINT
            )
        return int(math.floor(value))
    if type(value).__name__ in _MISSING_TYPES:
        return None
    raise not_a_label(value)


def not_a_label(value: Any) -> TypeError:
    """The error for a value of a type that cannot name a cluster."""
    return TypeError(
        "Each label in the argument must be a string, a whole number or missing, "
        f"got {type(value).__name__} {value!r:.40}."
    )
