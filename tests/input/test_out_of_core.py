import os
import pickle
import signal

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast._input import rows
from hclce_fast.datasets import make_ensemble

CHUNKINGS = [(30_000, 12), (7_001, 5), ((0, 1, 0, 20_000, 9_999, 0), 12), (1_000, 12)]


@pytest.fixture(scope="module", params=["sampled", "few distinct rows"])
def case(request):
    labels = make_ensemble(30_000, 12, 5, separation=0.9, missing=0.05, random_state=0)[0]
    if request.param != "sampled":
        labels = labels[np.arange(30_000) % 700]
    labels[25_000, 3] = 10**12  # in one block only
    return labels, ScalableHCLCE(5).fit(labels)


def assert_same_fit(model, expected):
    assert np.array_equal(np.asarray(model.labels_), expected.labels_)
    assert np.array_equal(np.asarray(model.confidence_), expected.confidence_)


@pytest.mark.parametrize("block_rows", [999, 29_999, 30_000, 30_001])
def test_memmap(case, tmp_path, monkeypatch, block_rows):
    labels, expected = case
    monkeypatch.setattr(rows, "BLOCK_LABELS", 12 * block_rows)
    np.save(tmp_path / "labels.npy", labels)
    mapped = np.load(tmp_path / "labels.npy", mmap_mode="r")
    model = ScalableHCLCE(5).fit(mapped)
    assert_same_fit(model, expected)
    assert np.array_equal(model.labels_for(9), expected.labels_for(9))
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(copy.labels_for(9, mapped), expected.labels_for(9))
    with pytest.raises(ValueError, match="Pass them"):
        copy.labels_for(9)


@pytest.mark.parametrize("low, layout", [(0, "C"), (200, "F"), (250, "C")])
def test_bytes_are_read_in_place_but_kept_as_a_copy(estimator, clear, tmp_path, low, layout):
    labels = np.array(low + 5 - clear[0], np.uint8, order=layout)
    np.save(tmp_path / "labels.npy", labels)
    mapped, expected = np.load(tmp_path / "labels.npy", mmap_mode="r"), estimator(3).fit(clear[0])
    assert_same_fit(estimator(3).fit(mapped), expected)
    model = ScalableHCLCE(3).fit(labels)
    leaves = model.leaves(labels)
    labels[:] = 0
    assert np.array_equal(model.leaves(), leaves)


def test_zarr(case, tmp_path, monkeypatch):
    labels, expected = case
    monkeypatch.setattr(rows, "BLOCK_LABELS", 12 * 3_000)
    stored = zarr.create_array(tmp_path / "labels.zarr", data=labels, chunks=(7_000, 5))
    model = ScalableHCLCE(5).fit(stored)
    assert_same_fit(model, expected)
    assert np.array_equal(model.predict(stored), expected.labels_)
    (tmp_path / "labels.zarr/c/2/1").write_bytes(b"damaged")
    with pytest.raises(OSError, match="Rows 14,000 to 21,000 could not be read"):
        ScalableHCLCE(5).fit(stored)


def test_a_file_cut_after_it_was_mapped(tmp_path):
    mapped = np.memmap(tmp_path / "labels", np.uint8, "w+", shape=(10_000, 4))
    os.truncate(tmp_path / "labels", 100)
    with pytest.raises(OSError, match="truncated"):
        ScalableHCLCE(2).fit(mapped)


@pytest.mark.parametrize("chunks", CHUNKINGS)
@pytest.mark.parametrize("inline_bytes", [0, 10**9])
def test_dask(case, chunks, inline_bytes, monkeypatch):
    monkeypatch.setattr(rows, "INLINE_BYTES", inline_bytes)
    monkeypatch.setattr(rows, "CHUNK_BLOCK_LABELS", 12 * 7_000)
    labels, expected = case
    lazy = da.from_array(labels, chunks=chunks)
    model = ScalableHCLCE(5).fit(lazy)
    assert_same_fit(model, expected)
    for found, wanted in [
        (model.labels_, expected.labels_),
        (model.confidence_, expected.confidence_),
        (expected.predict(lazy), expected.labels_),
        (model.labels_for(3), expected.labels_for(3)),
        (model.labels_for(8), expected.labels_for(8)),
    ]:
        assert isinstance(found, da.Array) and np.array_equal(found.compute(), wanted)


def test_dask_with_fractional_weights_and_unknown_chunks(case):
    labels, weights = case[0], np.random.default_rng(0).random(30_000)
    expected = ScalableHCLCE(5).fit(labels, sample_weight=weights)
    lazy = da.from_array(labels, chunks=(4_321, 12))
    with dask.config.set(scheduler="synchronous"):
        for given in (weights, da.from_array(weights, chunks=777)):
            assert_same_fit(
                ScalableHCLCE(5).fit(lazy[lazy[:, 0] > -9], sample_weight=given), expected
            )


def test_the_exact_method_reads_dask_too(clear):
    assert np.array_equal(HCLCE(3).fit_predict(da.from_array(clear[0], chunks=50)), clear[1])


def test_a_cluster_that_loses_a_worker(case, tmp_path):
    labels, expected = case
    marker = tmp_path / "killed"

    def read(chunk, block_id=None):
        if block_id[0] == 5 and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    lazy = da.from_array(labels, chunks=(3_000, 12)).map_blocks(read, meta=labels[:0])
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, local_directory=tmp_path, **options) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(2)
        workers = set(client.run(os.getpid).values())
        model = ScalableHCLCE(5).fit(lazy)
        assert int(marker.read_text()) in workers
        assert_same_fit(model, expected)
