"""The checked parameters of `ScalableHCLCE`."""

from typing import NamedTuple

import numpy as np

from .._input.label_index import LabelIndex
from .._scaling.landmarks import Landmarks

BOUNDS = 50, 2_000  # of the default `max_clusters`; the second holds the landmarks to 8,000


class Options(NamedTuple):
    n_clusters: int | None  # None for "auto"
    method: str
    fewest: int | None
    most: int  # 0 until the labels have been counted, unless the user set it
    least_size: int | None
    n_landmarks: int | None
    seed: int

    def bounded_by(self, label_index: LabelIndex) -> "Options":
        """With `max_clusters` following the base partitions, if it was not set."""
        widths = np.diff(label_index.starts)
        usual = int(np.clip(2 * np.median(widths[widths > 0]), *BOUNDS))
        return self._replace(most=self.most or max(usual, 2 * (self.fewest or 1)))

    def floor(self, landmarks: Landmarks) -> float | None:
        """`min_cluster_size` as a share of all samples, less what rounding may take."""
        return self.least_size and self.least_size * (1 - 1e-9) / landmarks.total
