"""The consensus matrix of a table of labels, computed one tile at a time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._ensemble.coassociation import mean_co_association
from .._ensemble.distinct import all_distinct_rows
from .._ensemble.ensemble import Ensemble
from .._input.reading import read_labels
from .._input.values import MissingLabel
from .._runtime.limits import require_memory

TILE = 512  # samples on each side, so that a tile stays in the processor's cache
EXACT_SAMPLES = 5_000  # among more samples than this, the public scores visit only some pairs
ESTIMATE_SAMPLES = 100_000  # the most samples that those pairs are drawn from
MERGING_BYTES_PER_LABEL = 12  # while the distinct rows are merged


class ConsensusMatrix(NamedTuple):
    """M[p, q] is the share of runs that put samples p and q together, of those that label both.

    It is 0 if no run labels both. Only the runs are held, never M.
    """

    ensemble: Ensemble
    row_of: np.ndarray  # each sample's row in the ensemble

    @classmethod
    def read(cls, labels: Any, missing_label: MissingLabel) -> "ConsensusMatrix":
        """From a table in any form that the estimators take."""
        source = read_labels(labels, missing_label=missing_label)
        label_index = source.label_index

        def check_memory(n_rows: int) -> None:
            n_bytes = MERGING_BYTES_PER_LABEL * n_rows * source.table.shape[1]
            require_memory(n_bytes, f"Holding {n_rows:,} distinct rows of labels")

        distinct = all_distinct_rows(source.rows, label_index, check_memory)
        ensemble = Ensemble.from_label_index(distinct.clusters, distinct.counts, label_index)
        return cls(ensemble, distinct.inverse)

    @classmethod
    def of_runs(cls, runs: np.ndarray) -> "ConsensusMatrix":
        """From labels that need no checks: integers from 0, and -1 where one is missing."""
        n_samples, n_runs = runs.shape
        width = max(int(runs.max()) + 1, 1)
        n_base_clusters = n_runs * width
        first_clusters = width * np.arange(n_runs)
        clusters = np.where(runs < 0, n_base_clusters, runs + first_clusters)
        ensemble = Ensemble(
            clusters=clusters.astype(np.uint32, order="C"),
            counts=np.ones(n_samples),
            partition_of=np.repeat(np.arange(n_runs), width),
            origin=np.arange(n_base_clusters),
        )
        return cls(ensemble, np.arange(n_samples))

    @property
    def n_samples(self) -> int:
        return len(self.row_of)

    def _rows(self, samples: np.ndarray) -> Ensemble:
        return self.ensemble.take(self.row_of[samples], np.ones(len(samples)))

    def _between(self, rows: Ensemble, columns: Ensemble) -> np.ndarray:
        return mean_co_association(rows, np.ones(self.ensemble.n_base_clusters), columns)

    def among(self, samples: np.ndarray) -> np.ndarray:
        """M for these samples, as a square array."""
        side = len(samples)
        require_memory(
            4.0 * side**2,
            f"A consensus matrix of {side:,} x {side:,} samples",
            "Pass some of them as `samples`. The other metrics never hold this matrix.",
        )
        rows = self._rows(samples)
        return self._between(rows, rows)

    def strips(self, columns: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """M[:, columns] from the top down, as some samples and their rows of it."""
        column_rows = self._rows(columns)
        height = max(1, min(TILE, TILE * EXACT_SAMPLES // len(columns)))
        for samples in _split(np.arange(self.n_samples), height):
            yield samples, self._between(self._rows(samples), column_rows)

    def pair_values(self, samples: np.ndarray, seed: int, most_exact: int) -> Iterator[np.ndarray]:
        """M for each pair of these samples in batches; past `most_exact`, for random pairs."""
        if len(samples) <= most_exact:
            return self._all_pairs(samples)
        return self._random_pairs(samples, seed)

    def _all_pairs(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        groups = [self._rows(group) for group in _split(samples, TILE)]
        for place, columns in enumerate(groups):
            for rows in groups[:place]:
                yield self._between(rows, columns).ravel()
            below_diagonal = np.tri(columns.n_rows, k=-1, dtype=bool)
            yield self._between(columns, columns)[below_diagonal]

    def _random_pairs(self, samples: np.ndarray, seed: int) -> Iterator[np.ndarray]:
        """Each sample lies on one side of one tile, and every pair has the same chance."""
        shuffled = np.random.default_rng(seed).permutation(samples)[:ESTIMATE_SAMPLES]
        for group in _split(shuffled, 2 * TILE):
            if len(group) > 1:
                rows, columns = np.array_split(group, 2)
                yield self._between(self._rows(rows), self._rows(columns)).ravel()


def _split(samples: np.ndarray, size: int) -> list[np.ndarray]:
    return [samples[first : first + size] for first in range(0, len(samples), size)]


def sample_positions(samples: Any, n_samples: int) -> np.ndarray:
    """The positions that the argument `samples` selects: all, some, or those of a mask."""
    everything = np.arange(n_samples)
    if samples is None:
        return everything
    try:
        chosen = everything[samples if isinstance(samples, slice) else np.asarray(samples)]
    except IndexError as error:
        raise ValueError(
            f"samples must be positions or a mask for {n_samples:,} samples: {error}"
        ) from None
    if chosen.ndim != 1 or not len(chosen):
        raise ValueError(f"samples must be 1-D and select a sample, got the shape {chosen.shape}.")
    return chosen
