"""The rule for lambda, on projections that are only a number of components."""

import numpy as np
import pytest

from hclce_fast._hclce.penalty import PenaltySearch, Settings
from hclce_fast._hclce.projection import Projection

from ..linalg.matrices import compressed

ONES = np.ones(6)
EMBEDDING = np.eye(6)[:, :3] / 2


def projection(n_components):
    components = np.arange(6) % n_components
    return Projection(compressed(np.eye(6)), components, 0 * ONES, ONES, True)


def run(outcomes, max_iter=50):
    """A search for three components, and its lambdas as multiples of the first."""
    search, penalties = PenaltySearch(projection(1), ONES, Settings(3, max_iter=max_iter)), []
    for n_components in outcomes:
        assert not search.finished
        penalties.append(search.next_penalty(EMBEDDING))
        search.record(projection(n_components))
    assert search.finished
    return search, [penalty / penalties[0] for penalty in penalties]


def test_lambda_doubles_and_is_then_bisected():
    search, penalties = run([1, 2, 5, 2, 3])
    assert penalties == pytest.approx([1, 2, 4, 2, 3])  # with a new F, the lower bound is 0 again
    assert search.n_iter == 6 and search.best.n_components == 3


def test_a_narrow_bisection_goes_back_to_its_lower_bound():
    _, penalties = run([2, 4, 2, 4, 4, 4, 4, 3])
    assert penalties == pytest.approx([1, 2, 1, 1.5, 1.25, 1.125, 1.0625, 1])


def test_a_search_that_runs_out_prefers_too_many_components():
    assert run([2, 4, 2], max_iter=4)[0].best.n_components == 4
    assert run([2, 2, 2], max_iter=4)[0].best.n_components == 2
