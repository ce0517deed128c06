"""What one label may be, when two labels are the same, and which ones are missing."""

import itertools
import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterator, Sequence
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
RUNS_HINT = (
    "hclce_fast.from_runs(runs) makes that table from a list or a dict of clusterings: label "
    "vectors, lists of sets, igraph partitions, label images or memberships."
)
LAYOUT = "Pass one row for each sample and one column for each clustering"
# Spaces, and the invisible marks that spreadsheets and web pages leave around a cell.
PADDING = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"
_ALL_PADDING = PADDING + "".join(filter(str.isspace, map(chr, range(0x3000))))
_NUMBER = re.compile(
    r"[-+]?((\d{1,99}\.?\d{0,99}|\.\d{1,99})(e[-+]?\d{1,3})?|inf(inity)?)", re.I | re.A
)
_MINUS_SIGN = "\u2212"
_DOUBTFUL = re.compile(
    r"un(known|assigned|clustered|classified|label+ed|annotated|defined|determined|identified)"
    r"|not?[ _.-]?(assigned|clustered|classified|available|label|cluster)"
    r"|none|missing|noise|outliers?|ambiguous|n\.a\.?|\?+|-+",
    re.IGNORECASE,
)
_MISSING_TYPES = {"NoneType", "NAType", "NaTType", "MaskedConstant"}


def canonical(value: Any) -> Hashable | None:
    """The one rule for labels, in Python and in files: equal results are the same label.

    Whatever is or spells a whole number is that `int`, so 1, 1.0, "1", "1.0" and "01" are one
    label. Other text is a `str`, and a null is None. Text that means "missing" stays text: a fit
    leaves it out of its `LabelIndex`, and that index alone decides what `predict` knows.
    """
    label = as_written(value)
    if not isinstance(label, str):
        return label
    meaning = meaning_of(label)
    is_fraction = isinstance(meaning, float)  # it stays text, as "1.1" and "1.10" may differ
    return label.strip(_ALL_PADDING) if is_fraction else meaning


def meaning_of(text: str) -> int | float | str:
    """The number that `text` spells, or else the text in a normal form. An `int` is exact."""
    trimmed = text.strip(_ALL_PADDING)
    if trimmed.isascii():
        if trimmed.isdigit() and len(trimmed) < 19:  # the usual label, which needs no `Decimal`
            return int(trimmed)
        words = digits = trimmed
    else:
        words = unicodedata.normalize("NFC", trimmed).replace("\xa0", " ")
        digits = unicodedata.normalize("NFKC", trimmed).replace(_MINUS_SIGN, "-")  # as full-width
    if not _NUMBER.fullmatch(digits):
        return words
    exact = Decimal(digits)
    return int(exact) if exact.is_finite() and exact == int(exact) else float(exact)


def as_written(value: Any) -> Hashable | None:
    """Any library's value as an `int`, a `str` or None. Text keeps its spelling.

    Blocks hold labels in this form, because a model stored by 0.2.0 may tell "01" from "1".
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, str):
        return value.strip()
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
                f"{FEATURES_HINT} If they are memberships, with a column for each cluster, pass "
                "a list of such arrays to hclce_fast.from_runs."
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


def named_missing(missing_label: MissingLabel, name: str = "missing_label") -> list[Hashable]:
    """The canonical labels that the argument `missing_label` adds to those always missing."""
    given: Any = missing_label.tolist() if isinstance(missing_label, np.ndarray) else missing_label
    several = isinstance(given, Collection) and not isinstance(given, str | bytes)
    try:
        labels = [canonical(label) for label in (given if several else [given])]
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{name} must be a whole number, a string, a list of them or None, "
            f"got {missing_label!r:.80}."
        ) from None
    return [label for label in labels if not is_missing(label)]


def unused_labels(used: Sequence[Any], reserved: Collection[Hashable]) -> Iterator[Hashable]:
    """Labels in the style of those `used`: the next free numbers, or "new_1", "new_2" and so on."""
    labels: list[Any] = [canonical(label) for label in used]
    taken = {*labels, *reserved}
    if not all(isinstance(label, int) for label in labels):
        words = (f"new_{number}" for number in itertools.count(1))
        return (word for word in words if word not in taken)
    first = max([-1, *labels]) + 1
    free = (number for number in itertools.count(first) if number not in taken)
    are_text = any(isinstance(label, str) for label in used)  # such as scanpy's "0", "1", "2"
    return map(str, free) if are_text else free


def not_a_label(value: Any) -> TypeError:
    """The error for a value of a type that cannot name a cluster."""
    message = (
        "Each label in the argument must be a string, a whole number or missing, "
        f"got {type(value).__name__} {value!r:.40}."
    )
    if isinstance(value, Collection):
        message += f" {LAYOUT}: {RUNS_HINT}"
    return TypeError(message)
