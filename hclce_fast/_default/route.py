"""What each route of the default hands back."""

from typing import Protocol

import numpy as np

from .._agreement.hierarchy import RowLeaves
from .._ensemble.ensemble import Ensemble
from .._scaling.labeller import Rule
from .._scaling.leaves import Leaves


class Route(Protocol):
    """A clustering of the sample. Its hierarchy and scores wait until they are asked for."""

    method: str
    labels: np.ndarray  # of the sample's rows

    def rule_for(self, sample: Ensemble) -> Rule:
        """The last step. If `sample` has more runs than were clustered, all get their vote now."""

    def leaves(self) -> Leaves | RowLeaves: ...

    @property
    def merges(self) -> np.ndarray:
        """The hierarchy over the leaves: rows of (kept leaf, joined leaf, similarity)."""

    @property
    def count_scores(self) -> dict[int, float]: ...
