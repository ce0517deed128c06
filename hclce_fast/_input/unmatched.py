"""Record linkage, where a record that a run has not matched stands alone in that run.

A missing label is no vote. So a matcher that lists only its matches never votes against a link,
and one that gives all other records one mark votes for linking them all.
"""

import itertools
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

import numpy as np

from .._runtime.warnings import warn
from .blocks import Block, Column, pack
from .values import unused_labels

# A run looks like record linkage with this many clusters of two, as this share of its matches.
FEWEST_PAIRS = 10
PAIR_SHARE = 0.25
MARK_RATIO = 5  # there, a cluster so many times as large as any other may be a mark


def stand_alone(table: Any, marks: Collection[Hashable]) -> Block:
    """The table with a new label for each entry that is missing or among the canonical `marks`."""
    block = pack(table)
    columns = []
    for old_codes, old_values in zip(block.codes.T, block.values, strict=True):
        codes, values = Column(old_codes, old_values).merged(marks)
        alone = np.flatnonzero(codes == len(values))
        codes[alone] += np.arange(len(alone))
        new_labels = itertools.islice(unused_labels(values, marks), len(alone))
        columns.append(Column(codes, [*values, *new_labels]))
    return Block.of_columns(columns)


def warn_if_unmatched(
    runs: list[np.ndarray], labels_of: Callable[[int], Sequence[Hashable]], n_samples: int
) -> None:
    """Warn if most runs link records, and some leave out or mark those that they do not match.

    Each run is given as the sizes of its clusters, and `labels_of(run)` has their labels.
    """
    linkers = {j: sizes for j, sizes in enumerate(runs) if _links_records(sizes)}
    if 2 * len(linkers) < len(runs):
        return
    marks = [
        labels_of(j)[int(sizes.argmax())]
        for j, sizes in linkers.items()
        if sizes.max() >= MARK_RATIO * np.partition(sizes, -2)[-2]
    ]
    if marks := list(dict.fromkeys(marks)):
        warn(
            f"The runs look like record linkage, but the label(s) {marks!s:.200} join far more "
            "records than any other. If they mark unmatched records, have those stand alone with "
            f"from_runs(runs, unmatched={marks!s:.200}) (on the command line, --unmatched MARK)."
        )
    elif any(sizes.min() >= 2 and sizes.sum() < n_samples for sizes in linkers.values()):
        warn(
            "The runs look like record linkage, and some list only their matches. A run has no "
            "vote on a record that it leaves out, so a link that one run makes is kept. If such "
            "records stand alone, use from_runs(runs, unmatched=True) (on the command line, "
            "--unmatched)."
        )


def _links_records(sizes: np.ndarray) -> bool:
    n_pairs = np.count_nonzero(sizes == 2)
    return bool(n_pairs >= max(FEWEST_PAIRS, PAIR_SHARE * np.count_nonzero(sizes >= 2)))
