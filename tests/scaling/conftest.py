import pytest

from hclce_fast.datasets import make_ensemble

from ..helpers import read_ensemble


@pytest.fixture(params=[(2, 5), (30, 60)], ids=["coarse", "fine"])
def ensemble(request):
    labels = make_ensemble(300, 7, 4, k=request.param, missing=0.05, random_state=1)[0]
    return read_ensemble(labels)[0]
