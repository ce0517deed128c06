"""What one label may be, when two labels are the same, and which ones are missing."""

import math
import numbers
import re
from collections.abc import Collection, Hashable
from decimal import Decimal
from typing import Any

import numpy as np

MissingLabel = int | str | Collection[int | str] | None

# What pandas, R, spreadsheets and databases write for a missing value. Files follow this too.
MISSING_TEXT = frozenset(
    {"", "NA", "na", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL"}
)
FEATURES_HINT = (
    "Each column must be one clustering of the samples. To start from features, use "
    "make_pipeline(hclce_fast.BaseClusterings(), hclce_fast.ScalableHCLCE(n_clusters=...))."
)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,40}|-1\.0+")
_DOUBTFUL = re.compile(
    r"un(known|assigned|clustered|classified|label+ed|annotated|defined|determined|identified)"
    r"|not?[ _.-]?(assigned|clustered|classified|available|label|cluster)"
    r"|none|missing|noise|outliers?|ambiguous|n\.a\.?|\?+|-+",
    re.IGNORECASE,
)
_MISSING_TYPES = {"NoneType", "NAType", "NaTType", "MaskedConstant"}


def canonical(value: Any) -> Hashable | None:
    """The label as an `int` or a `str`, or None for a null. 1, 1.0 and "1" are one label.

    Text that means "missing" stays text: a fit leaves it out of its `LabelIndex`, and that index
    alone decides what `predict` knows.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, str):
        text = value.strip()
        return int(text.partition(".")[0]) if _INTEGER.fullmatch(text) else text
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


def is_missing(label: Hashable | None) -> bool:
    """Whether a canonical label is missing, whatever `missing_label` is."""
    return label is None or label in MISSING_TEXT


def looks_missing(label: Hashable) -> bool:
    """Whether a label is a word, such as "Unknown", that often stands for "not assigned"."""
    return isinstance(label, str) and _DOUBTFUL.fullmatch(label) is not None


def named_missing(missing_label: MissingLabel) -> list[Hashable]:
    """The canonical labels that the argument `missing_label` adds to those always missing."""
    given: Any = missing_label.tolist() if isinstance(missing_label, np.ndarray) else missing_label
    several = isinstance(given, Collection) and not isinstance(given, str | bytes)
    try:
        labels = [canonical(label) for label in (given if several else [given])]
    except (TypeError, ValueError) as error:
        raise type(error)(
            "missing_label must be a whole number, a string, a list of them or None, "
            f"got {missing_label!r:.80}."
        ) from None
    return [label for label in labels if not is_missing(label)]


def not_a_label(value: Any) -> TypeError:
    """The error for a value of a type that cannot name a cluster."""
    return TypeError(
        "Each label in the argument must be a string, a whole number or missing, "
        f"got {type(value).__name__} {value!r:.40}."
    )
