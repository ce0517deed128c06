"""Signs that a table is no ensemble, or that its labels do not mean what they seem to."""

import shlex
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._runtime.warnings import warn
from .counting import Tally
from .values import FEATURES_HINT, looks_missing

DISTINCT_SHARE = 0.75  # a column with more different labels than this a row may be a feature
DISTINCT_ROWS = 30  # a shorter column is never taken for one
SHARED_REPEATS = 0.1  # the equal values of two features coincide far less than this


def mostly_distinct(widths: Any, n_rows: int) -> Any:
    """Whether columns with so many different labels could be features or ids."""
    return (widths > DISTINCT_SHARE * n_rows) & (n_rows >= DISTINCT_ROWS)


def _equal_pairs(keys: np.ndarray) -> int:
    sizes = np.unique_counts(keys).counts
    return int(sizes @ (sizes - 1)) // 2


def shared_repeats(first: np.ndarray, second: np.ndarray) -> float:
    """Dice's coefficient of the pairs of samples that have equal codes in each of two columns."""
    joint_codes = (first.astype(np.int64) << 32) | second
    in_both = _equal_pairs(joint_codes)
    in_each = _equal_pairs(first) + _equal_pairs(second)
    return 2 * in_both / max(1, in_each)


def agreeing_columns(codes: np.ndarray, missing: Any) -> np.ndarray:
    """Which of some mostly distinct columns repeat a label where a neighbouring column does.

    Runs that link records do so; features and ids do not. `missing` is the code of no label.
    """
    n_columns = codes.shape[1]
    is_labelled = codes != missing
    agrees = np.zeros(n_columns, bool)
    if n_columns == 1:
        return agrees
    for j in range(n_columns):
        neighbour = (j + 1) % n_columns
        in_both = is_labelled[:, j] & is_labelled[:, neighbour]
        if shared_repeats(codes[in_both, j], codes[in_both, neighbour]) >= SHARED_REPEATS:
            agrees[[j, neighbour]] = True
    return agrees


def features_error() -> ValueError:
    return ValueError(
        "Nearly all values in most columns are distinct, and the columns do not agree on any "
        f"that repeat, so they look like features or ids. {FEATURES_HINT}"
    )


def check_signs(counted: list[Tally], labelled: list[Tally], names: list[Any]) -> None:
    """Doubt columns of -1 and +1. `labelled` is `counted` without the missing labels."""
    signs = [
        name
        for name, every, kept in zip(names, counted, labelled, strict=True)
        if kept.n_labels == 1 and 1 in kept and -1 in every
    ]
    if not signs:
        return
    message = (
        f"Only -1 and +1 occur in the column(s) {signs!s:.200}, and -1 means 'not assigned'. "
        "If -1 is a cluster, pass missing_label=None (on the command line, --keep-minus-one); "
        "if not, write NaN in its place."
    )
    if len(signs) == sum(tally.n_labels > 0 for tally in labelled):
        raise ValueError(message)
    warn(message)


def warn_if_doubtful(labelled: list[Tally], named: list[Hashable]) -> None:
    """Warn about clusters whose label suggests that their samples have nothing in common."""
    words = dict.fromkeys(label for tally in labelled for label in tally.others)
    doubtful = list(filter(looks_missing, words))
    names_a_word = any(isinstance(label, str) for label in named)
    if names_a_word and any(-1 in tally for tally in labelled):
        doubtful.append(-1)  # naming a word replaced the default, perhaps by oversight
    if doubtful:
        flags = " ".join(f"--missing-label={shlex.quote(str(label))}" for label in doubtful)
        warn(
            f"The label(s) {doubtful} count as clusters, which draws their samples together. If "
            f"they mean 'not assigned', pass missing_label={named + doubtful} (on the command "
            f"line, {flags})."
        )
