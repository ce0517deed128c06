"""Column names, sample ids and orientation, in each library's containers."""

import re

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr

from hclce_fast import BaseClusterings, ScalableHCLCE, consensus, metrics

from ..helpers import noisy_copies

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CELLS = [f"cell{i}" for i in range(120)]
NAMES = list("abcdefghij")


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: pa.Table.from_pandas(frame),
        lambda frame: pa.RecordBatch.from_pandas(frame),
        lambda frame: pl.DataFrame(frame.to_dict("list")),
        xr.DataArray,
        lambda frame: frame.to_xarray(),
    ],
)
def test_names_are_kept_and_checked(clear, form):
    frame = pd.DataFrame(clear[0], columns=NAMES)
    model = ScalableHCLCE(3).fit(form(frame))
    assert model.partition_names_ == NAMES and np.array_equal(model.predict(frame), clear[1])
    with pytest.raises(ValueError, match="same order"):
        model.predict(form(frame[NAMES[::-1]]))


@pytest.mark.parametrize("form", [lambda data: data, lambda data: data.chunk(50)])
def test_the_coordinates_of_a_dataset_do_not_vote(clear, form):
    truth = clear[1]
    coordinates = {name: ("cell", np.arange(120) % 3) for name in ("batch", "donor", "site")}
    runs = {"a": ("cell", truth), "b": ("cell", truth.astype(str))}
    dataset = xr.Dataset(runs, coordinates | {"cell": CELLS, "gene": ["g"], "day": 3})
    for data in (dataset, dataset.drop_vars("cell").set_index(cell=["batch", "donor"])):
        model = ScalableHCLCE(3).fit(form(data))
        assert model.partition_names_ == ["a", "b"]
        assert np.array_equal(np.asarray(model.labels_), truth)
    with pytest.raises(ValueError, match="one shared dimension"):
        consensus(form(dataset.assign(length=("gene", [1]))))


def test_an_xarray_on_dask_keeps_its_names_and_ids(clear):
    frame = pd.DataFrame(clear[0], CELLS, NAMES)
    lazy = xr.DataArray(frame).chunk(50)
    weights = pd.Series(np.arange(120) % 7, CELLS)
    model = ScalableHCLCE(3).fit(lazy, sample_weight=weights[::-1])
    expected = ScalableHCLCE(3).fit(frame, sample_weight=weights)
    assert model.named_quality_ == pytest.approx(expected.named_quality_)
    assert np.array_equal(model.predict(lazy).compute(), expected.labels_)
    with pytest.raises(ValueError, match="same order"):
        model.predict(lazy[:, ::-1])
    assert metrics.accuracy(frame["a"], lazy[::-1, 0]) == 1


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["0", "1", "2"]), pl.String, pl.Binary])
def test_polars_columns_in_an_arrow_table(clear, kind):
    labels = np.where(np.eye(120, 10), None, clear[0].astype(str))
    frame = pl.DataFrame(dict(zip(NAMES, labels.T.tolist(), strict=True))).cast(kind)
    found = ScalableHCLCE(3).fit(pa.table(frame)).confidence_
    assert np.array_equal(found, ScalableHCLCE(3).fit(labels).confidence_)


def fit_in_worker(labels):
    assert isinstance(labels, np.memmap)
    return ScalableHCLCE(3).fit(labels[:100])


def test_a_model_from_a_joblib_worker_keeps_its_rows(clear):
    expected = ScalableHCLCE(3).fit(clear[0][:100]).labels_for(5)
    in_workers = joblib.Parallel(2, backend="multiprocessing", max_nbytes=100)
    [model] = in_workers([joblib.delayed(fit_in_worker)(clear[0])])
    assert np.array_equal(model.labels_for(5), expected)


def test_an_xarray_on_dask_stays_lazy(clear):
    found = consensus(xr.DataArray(clear[0]).chunk(50), 3)
    assert isinstance(found, da.Array) and np.array_equal(found.compute(), clear[1])


@pytest.mark.parametrize(
    "names", [np.arange(1, 11) / 10, range(2, 12), range(10), [("k", j) for j in range(10)]]
)
def test_predict_checks_names_that_are_no_strings(estimator, clear, names):
    labels, truth = clear
    frame = pd.DataFrame(labels, columns=names)
    model = estimator(3).fit(frame)
    for same in (frame, labels, pd.DataFrame(labels)):
        assert np.array_equal(model.predict(same), truth)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_predict_with_other_numbers_as_names(clear):
    model = ScalableHCLCE(3).fit(pd.DataFrame(clear[0], columns=range(2, 12)))
    with pytest.raises(ValueError, match="same order"):
        model.predict(pd.DataFrame(clear[0], columns=range(3, 13)))
    with pytest.warns(UserWarning, match="matched by position"):
        model.predict(pd.DataFrame(clear[0], columns=range(20, 30)))


@pytest.mark.parametrize(
    "form", [lambda x, names: pd.DataFrame(x, columns=names), lambda x, n: pa.table(list(x.T), n)]
)
def test_repeated_names_are_told_apart(estimator, clear, form):
    table = form(clear[0], ["a", "a", "a.1", "a", *NAMES[4:]])
    with pytest.warns(UserWarning, match=r"share the name\(s\) \['a'\]"):
        model = estimator(3).fit(table)
        assert np.array_equal(model.predict(table), clear[1])
    assert list(model.named_quality_) == ["a", "a.1", "a.1.1", "a.2", *NAMES[4:]]


def test_the_names_of_features_follow_the_same_rules():
    features = np.random.default_rng(0).random((40, 3))
    frame = pd.DataFrame(features, columns=[400, 500, 600])
    runs = BaseClusterings(n_partitions=2).fit(frame)
    expected = runs.transform(features)
    with pytest.raises(ValueError, match="same order"):
        runs.transform(frame[[500, 400, 600]])
    with pytest.warns(UserWarning, match="share the name"):
        assert np.array_equal(runs.fit_transform(frame.set_axis(list("aab"), axis=1)), expected)


@pytest.mark.parametrize(
    "form", [list, np.array, lambda runs: [pd.Series(run[:12]) for run in runs]]
)
def test_runs_as_rows_point_to_from_runs(form):
    runs = noisy_copies(np.arange(150) % 3, 20).T
    with pytest.warns(UserWarning) as caught:  # some of these columns are also at chance
        consensus(form(runs), 2)
    assert re.search("read as 20 samples.*from_runs", str(caught[0].message))


def test_a_few_new_rows_are_not_taken_for_runs(clear):
    model = ScalableHCLCE(3).fit(clear[0].tolist())
    assert model.predict(clear[0][:2].tolist()).tolist() == clear[1][:2].tolist()


def test_zarr_with_absent_chunks(tmp_path, clear):
    for dtype, fill in [("uint8", 255), ("int8", -1)]:
        stored = zarr.create_array(
            tmp_path / dtype, shape=(120, 10), chunks=(60, 5), dtype=dtype, fill_value=fill
        )
        stored[:60], stored[60:, :5] = clear[0][:60], clear[0][60:, :5]
        gappy = clear[0].copy()
        gappy[60:, 5:] = -1
        found = ScalableHCLCE(3, missing_label=fill).fit(stored).confidence_
        assert np.array_equal(found, ScalableHCLCE(3).fit(gappy).confidence_)


@pytest.fixture(params=["accuracy", "nmi", "average_nmi", "sample_weight"])
def paired(request, clear):
    """A function of a frame and a vector, in which the order of the vector matters."""

    def weighted(frame, weights):
        return ScalableHCLCE(3).fit(frame, sample_weight=weights + 1).cluster_stability_.tolist()

    def scored(frame, found):
        return getattr(metrics, request.param)(frame[0], found)

    return {"average_nmi": metrics.average_nmi, "sample_weight": weighted}.get(
        request.param, scored
    )


@pytest.mark.parametrize(
    "index", [CELLS, range(5, 125), pd.MultiIndex.from_product([["p", "q"], range(60)])]
)
def test_series_are_matched_by_index(paired, clear, index):
    frame, series = pd.DataFrame(clear[0], index), pd.Series(clear[1], index)
    shuffled = series.sample(frac=1, random_state=0)
    assert paired(frame, shuffled) == paired(frame, clear[1]) != paired(frame, shuffled.to_numpy())


def test_an_index_that_only_numbers_the_rows(paired, clear):
    labels, truth = clear
    expected = paired(pd.DataFrame(labels), truth)
    assert paired(pd.DataFrame(labels, CELLS), pd.Series(truth)) == expected
    assert paired(pd.DataFrame(labels), pd.Series(truth, CELLS)) == expected
    for index in (range(1, 121), range(500, 620), [0, 1] * 60):
        with pytest.warns(UserWarning, match="matched by position"):
            assert paired(pd.DataFrame(labels, index), pd.Series(truth)) == expected
        with pytest.warns(UserWarning, match="matched by position"):
            assert paired(pd.DataFrame(labels), pd.Series(truth, index)) == expected
    with pytest.warns(UserWarning, match="matched by index"):
        assert paired(pd.DataFrame(labels), pd.Series(truth)[::-1]) == expected


@pytest.mark.parametrize("first_id", [0, 100])
def test_ids_that_partly_overlap_are_refused_wherever_they_start(paired, clear, first_id):
    ids = first_id + np.arange(120)
    with pytest.raises(ValueError, match="in only one. To match by id.*To match by position"):
        paired(pd.DataFrame(clear[0], ids), pd.Series(clear[1], ids + 1))


def test_indexes_that_do_not_match(paired, clear):
    frame = pd.DataFrame(clear[0], CELLS)
    with pytest.raises(ValueError, match="1 id.*such as cell0,"):
        paired(frame, pd.Series(clear[1], ["other", *CELLS[1:]]))
    with pytest.raises(ValueError, match="repeat"):
        paired(frame, pd.Series(clear[1], CELLS[:60] * 2))
    with pytest.warns(UserWarning, match="no index value in common"):
        assert paired(frame, pd.Series(clear[1], range(5, 125))) == paired(frame, clear[1])


@pytest.mark.parametrize(
    "truth",
    [
        pa.chunked_array([pa.array(["a", None, "b", None]).dictionary_encode()]),
        pa.array([2**62, None, 2**62 + 1, None]),
        pl.Series(["a", None, "b", None], dtype=pl.Categorical),
        pl.Series([2**62, None, 2**62 + 1, None]),
        pd.Series([2**62, None, 2**62 + 1, None], dtype="Int64"),
        np.ma.array([0, 0, 1, 1], mask=[0, 1, 0, 1]),
        ["a", "NA", "b", None],
    ],
)
def test_metrics_keep_the_gaps_of_any_vector(truth):
    assert metrics.accuracy(truth, [0, 1, 2, 1]) == 1
