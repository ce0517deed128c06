"""Pickles. Never remake a file in tests/stored: if a change breaks one, add a migration."""

import io
import pickle
import threading

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_blobs

from hclce_fast import HCLCE, BaseClusterings, ScalableHCLCE, _features, plot
from hclce_fast._storage.format import VERSION
from hclce_fast.datasets import make_ensemble

from ..helpers import ROOT, run_python

STORED = ROOT / "tests" / "stored"
LABELS = make_ensemble(400, 8, 4, k=(4, 9), random_state=0)[0]


def results(model, labels, new):
    """What a user can get from a fitted model."""
    found = {
        name: getattr(model, name) for name in ("labels_", "confidence_", "cluster_stability_")
    }
    found["predict"] = model.predict(new)
    if isinstance(model, HCLCE):
        found["matrix"] = model.consensus_matrix(1, np.arange(30)).toarray()
        return found | {"order_labels_": model.order_labels_[2], "embedding_": model.embedding_}
    found |= {"leaves": model.leaves(new), "linkage_": model.linkage_}
    return found | {"finer": model.labels_for(7, labels), "coarser": model.labels_for(2)}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        assert_allclose(np.asarray(found[name]), value, atol=1e-6, err_msg=name)


def modules_named(data):
    names = set()

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(module)
            return super().find_class(module, name)

    Reader(io.BytesIO(data)).load()
    return names


def test_the_first_stored_file_opens_in_a_new_process():
    code = """
        import pickle, numpy as np
        with open("tests/stored/estimators-0.1.0.pickle", "rb") as file:
            labels, exact, scalable, expected = pickle.load(file)
        assert np.array_equal(exact.predict(labels), expected["exact"])
        assert np.array_equal(exact.consensus_matrix().toarray(), expected["matrix"])
        assert np.array_equal(scalable.predict(labels), expected["scalable"])
        assert np.array_equal(scalable.labels_for(5), expected["finer"])
        print(scalable.method_)
    """
    assert run_python(code) == "linkage\n"


@pytest.mark.filterwarnings("ignore:.*no label")
@pytest.mark.parametrize("load", [pickle.loads, lambda data: joblib.load(io.BytesIO(data))])
@pytest.mark.parametrize("version", range(VERSION + 1))
def test_every_format_opens_whole(version, load):
    stored = pickle.loads((STORED / f"format-{version}.pickle").read_bytes())
    rows = stored["labels"], stored["new"]
    for name, data in stored["models"].items():
        if (version, name) == (0, "dask") and dask.__version__ != "2026.11.0":
            continue  # it holds a graph, which only the Dask that made it is sure to open
        model = load(data)
        assert_same(results(model, *rows), stored["seen"][name])
        assert_same(results(pickle.loads(pickle.dumps(model)), *rows), stored["seen"][name])
        assert len(plot.orders(model)) >= 4 and model.fit(LABELS).n_clusters_ == model.n_clusters
    for model in load(stored["unfitted"]):
        assert model.get_params().keys() == type(model)().get_params().keys()


@pytest.mark.parametrize(
    "model", [ScalableHCLCE(4, n_landmarks=50), HCLCE(4), HCLCE(4, n_landmarks=50)], ids=repr
)
@pytest.mark.parametrize("lazy", [False, True])
def test_pickles_name_only_public_classes_and_hold_no_graph(model, lazy):
    lock = threading.Lock()  # as in an open HDF5 file, it cannot be pickled
    source = da.from_array(LABELS, (150, 8), lock=lock, name="source") if lazy else LABELS
    data = pickle.dumps(model.fit(source))
    others = {name for name in modules_named(data) if not name.startswith(("numpy", "builtins"))}
    assert others == {"hclce_fast"}
    assert_same(results(pickle.loads(data), LABELS, LABELS), results(model, LABELS, LABELS))


def test_a_stored_resampled_consensus_opens_whole():
    data, seen = pickle.loads((STORED / "format-2.pickle").read_bytes())["resampled"]
    model = pickle.loads(data)
    found = {"n_clusters_": model.n_clusters_, "labels_": model.labels_}
    assert_same(found | {"at_4": model.labels_for(4), "pac": model.scores_["pac"]}, seen)


def test_an_older_model_gets_its_support():
    stored = pickle.loads((STORED / "format-1.pickle").read_bytes())
    labelled = (stored["labels"] >= 0).mean(axis=1)
    for name in ("drawn", "exact"):
        model = pickle.loads(stored["models"][name])
        expected = [
            labelled[: len(model.labels_)][model.labels_ == c].mean()
            for c in range(model.n_clusters_)
        ]
        assert_allclose(model.cluster_support_, expected, atol=0.03)


def test_the_modules_of_old_pickles_are_ordinary_modules():
    code = """
        import pickle, sys, hclce_fast

        def scan():
            before = len(sys.modules)
            ours = (m for name, m in sys.modules.items() if name.startswith("hclce_fast"))
            return any(hasattr(m, "anything") for m in ours), len(sys.modules) - before

        print(*scan())
        pickle.load(open("tests/stored/estimators-0.1.0.pickle", "rb"))
        print(*scan())
    """
    assert run_python(code).split() == ["False", "0", "False", "0"]


def test_base_clusterings_of_either_format():
    features = make_blobs(100, 3, random_state=0)[0]
    runs = BaseClusterings(n_partitions=3).fit(features)
    assert not any(name.startswith("hclce_fast.") for name in modules_named(pickle.dumps(runs)))
    old = object.__new__(BaseClusterings)  # a stored KMeans would tie this test to one scikit-learn
    old.__setstate__(vars(runs) | {"_runs": [_features._Run(*run) for run in runs._runs]})
    for model in (old, pickle.loads(pickle.dumps(runs))):
        assert np.array_equal(model.transform(features), runs.transform(features))


def test_a_later_format_is_refused(estimator):
    state = estimator().__getstate__() | {"format_version": VERSION + 1}
    with pytest.raises(ValueError, match=f"format {VERSION + 1}.*Upgrade"):
        estimator().__setstate__(state)
