"""The input rules, which hold for both estimators."""

import copy

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from hclce_fast import HCLCE, ScalableHCLCE, consensus
from hclce_fast._input import blocks, counting, rows
from hclce_fast._input.blocks import pack
from hclce_fast._runtime import limits

from ..helpers import noisy_copies, run_python, same_partition


def holes(labels, filler, kind=object):
    result = labels.astype(kind)
    result[labels < 0] = filler
    return result


def read_only(labels):
    result = labels.copy()
    result.flags.writeable = False
    return result


def mixed_frame(labels):
    frame = pd.DataFrame(holes(labels, np.nan, float))
    return frame.astype({0: "Int8", 1: "category", 2: "Float32", 3: object, 4: "int64[pyarrow]"})


def polars_frame(labels, dtype):
    columns = [pl.Series(f"c{j}", list(column)) for j, column in enumerate(holes(labels, None).T)]
    return pl.DataFrame(
        [(c.cast(pl.String) if dtype == pl.Categorical else c).cast(dtype) for c in columns]
    )


def arrow_table(labels, kind, encode=False):
    columns = [pa.array(column, mask=column < 0).cast(kind) for column in labels.T]
    if encode:  # each chunk gets a dictionary of its own
        columns = [
            pa.chunked_array([column[:50].dictionary_encode(), column[50:].dictionary_encode()])
            for column in columns
        ]
    return pa.table(columns, [f"c{j}" for j in range(len(columns))])


FORMS = {
    "list": lambda x: x.tolist(),
    "tuples with None": lambda x: [tuple(row) for row in holes(x, None)],
    "int8": lambda x: x.astype(np.int8),
    "big-endian": lambda x: x.astype(">i4"),
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "read-only": read_only,
    "float16": lambda x: holes(x, np.nan, np.float16),
    "longdouble": lambda x: holes(x, np.nan, np.longdouble),
    "NaN and -1": lambda x: np.where(
        (x < 0) & (np.arange(10) % 2 == np.arange(120)[:, None] % 2), np.nan, x
    ),
    "huge floats": lambda x: np.where(x < 0, np.nan, 1e30 * x),
    "near 1e9": lambda x: np.where(x < 0, -1, x + 10**9),
    "near 2**63": lambda x: np.where(x < 0, -1, 2**63 - 1 - abs(x)),
    "negative": lambda x: np.where(x < 0, -1, -(2**63) + abs(x)),
    "masked uint64": lambda x: np.ma.array(2**64 - 1 - abs(x).astype(np.uint64), mask=x < 0),
    "huge in a list with NaN": lambda x: [
        [2**62 + v if v >= 0 else np.nan for v in r] for r in x.tolist()
    ],
    "masked strings": lambda x: np.ma.array(abs(x).astype(str), mask=x < 0),
    "strings": lambda x: x.astype(str),
    "float strings": lambda x: x.astype(float).astype(str),
    "bytes": lambda x: holes(x, "", "S3"),
    "names with NaN": lambda x: np.array(["T", "B", "NK", np.nan], object)[x].tolist(),
    "pd.NA": lambda x: holes(x, pd.NA),
    "pandas": pd.DataFrame,
    "pandas mixed": mixed_frame,
    "pandas categories": lambda x: pd.DataFrame(x.astype(str), index=range(500, 380, -1)).astype(
        "category"
    ),
    "pandas strings": lambda x: pd.DataFrame(holes(x, None)).astype("string"),
    "polars": lambda x: polars_frame(x, pl.Int16),
    "polars floats": lambda x: polars_frame(x, pl.Float64),
    "polars strings": lambda x: polars_frame(x, pl.String),
    "polars categories": lambda x: polars_frame(x, pl.Categorical),
    "arrow": lambda x: pa.table({str(j): column for j, column in enumerate(x.T)}),
    "arrow nulls": lambda x: arrow_table(np.where(x < 0, -1, 2**62 + x), pa.int64()),
    "arrow floats": lambda x: arrow_table(x, pa.float32()),
    "arrow strings": lambda x: arrow_table(x, pa.string()),
    "arrow dictionary of strings": lambda x: arrow_table(x, pa.string(), encode=True),
    "arrow dictionary of integers": lambda x: arrow_table(x, pa.int8(), encode=True),
    "arrow batch": lambda x: arrow_table(x, pa.string()).to_batches()[0],
    "arrow with a stored index": lambda x: pa.Table.from_pandas(
        pd.DataFrame(x, index=[f"cell{i}" for i in range(len(x))]).add_prefix("c")
    ),
    "xarray": xr.DataArray,
    "xarray variable": lambda x: xr.Variable(("cell", "run"), x),
    "mixed names": lambda x: pd.DataFrame(x).rename(columns={0: "first"}),
    "two levels of names": lambda x: pd.DataFrame(
        x, columns=pd.MultiIndex.from_product([["leiden", "louvain"], range(5)])
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(estimator, clear, form, monkeypatch):
    labels = clear[0]
    labels[np.random.default_rng(1).random(labels.shape) < 0.3] = -1
    expected = estimator(3).fit(labels)
    monkeypatch.setattr(rows, "BLOCK_LABELS", 370)
    given_form = FORMS[form](labels)
    before = copy.deepcopy(given_form)
    model = estimator(3).fit(given_form)
    assert np.array_equal(model.labels_, expected.labels_)
    assert np.array_equal(model.confidence_, expected.confidence_)
    assert np.array_equal(model.predict(given_form), expected.labels_)
    assert str(np.asarray(given_form).tolist()) == str(np.asarray(before).tolist())


LABELS = st.one_of(
    st.integers(-3, 3), st.integers(-(2**63), 2**63 - 1), st.sampled_from([254, 255, 256, 65536])
)


@given(
    st.integers(1, 4).flatmap(
        lambda m: st.lists(
            st.lists(st.tuples(LABELS, st.booleans()), min_size=m, max_size=m), min_size=1
        )
    )
)
def test_packing_loses_nothing(cells):
    table = np.array(cells)
    masked = np.ma.array(table[..., 0], mask=table[..., 1])
    for form in (
        masked,
        np.array(masked.tolist(), object),
        pd.DataFrame(masked.tolist(), dtype=object).astype("Int64"),
    ):
        codes, values = pack(form)
        assert [
            [[*values[j], None][code] for j, code in enumerate(row)] for row in codes
        ] == masked.tolist()


@pytest.mark.parametrize("width", [254, 255, 256, 257, 65_535, 65_536, 65_537])
def test_either_side_of_each_code_width(width):
    column = np.append(np.arange(width), np.nan)
    codes, (values,) = pack(column[:, None])
    assert [[*values, None][code] for code in codes[:, 0].tolist()[-2:]] == [width - 1, None]
    assert len(np.unique(codes)) == width + 1


@pytest.mark.filterwarnings("ignore")
@given(
    st.integers(1, 25), st.integers(1, 5), st.integers(1, 25), st.integers(0, 999), st.booleans()
)
def test_any_small_table_gives_exactly_c_clusters(n, m, c, seed, exact):
    labels = np.random.default_rng(seed).choice([-1, 0, 2, 3], (n, m))
    labels[0, 0] = 0
    present = (labels >= 0).any(axis=1)
    c = 1 + (c - 1) % len(np.unique(labels[present], axis=0))
    model = (HCLCE if exact else ScalableHCLCE)(c).fit(labels)
    assert set(model.labels_[present]) == set(range(c)) and (model.labels_[~present] == -1).all()
    assert np.array_equal(model.predict(labels), model.labels_)
    assert ((model.confidence_ >= 0) & (model.confidence_ <= 1)).all()


@pytest.mark.parametrize("dtype", [np.int16, np.int64, np.uint64])
@pytest.mark.parametrize("extra_rows", [-1, 0, 1])
def test_either_side_of_packing_in_one_sweep(dtype, extra_rows):
    n = blocks.ONE_SWEEP_BYTES // (4 * np.dtype(dtype).itemsize) + extra_rows
    labels = np.iinfo(dtype).max - np.random.default_rng(0).integers(1, 200, (n, 4), dtype)
    labels[-1, -1] = np.iinfo(dtype).max
    codes, values = pack(labels)
    assert (
        np.array_equal(np.array(list(values[0]), dtype)[codes], labels) and labels.flags.writeable
    )


def test_bool(estimator):
    truth = np.arange(80) % 2
    assert same_partition(estimator(2).fit_predict(noisy_copies(truth).astype(bool)), truth)


def test_column_names_label_the_scores(estimator, clear):
    frame = pd.DataFrame(clear[0]).add_prefix("res")
    model = estimator(3).fit(frame)
    assert model.named_quality_ == dict(zip(frame, model.partition_quality_, strict=True))
    assert not hasattr(model, "order_weights_") or ("res0", "res9") in model.named_weights_[2]
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


def test_predict_with_unseen_labels(estimator, clear):
    model = estimator(3).fit(clear[0])
    new = np.array([[2] * 10, [1] * 3 + [99] * 7, [99] * 10])
    with pytest.warns(UserWarning, match="1 sample"):
        assert model.predict(new).tolist() == [2, 1, -1]


REFUSED = {
    "fractions.*BaseClusterings": np.random.default_rng(0).random((50, 4)),
    "distinct.*BaseClusterings": np.random.default_rng(0).integers(0, 10**6, (30, 4)),
    "infinity": [[0, 1], [np.inf, 1], [1, 0]],
    "0 sample": np.empty((0, 3)),
    "0 feature": np.empty((3, 0)),
    "Expected 2D.*reshape": [0, 1, 1],
    "Expected 2D": np.zeros((2, 2, 2)),
    "ragged.*from 1 to 2": [[0, 1], [1]],
    "No sample has a label": np.full((4, 2), -1),
    "missing_label=None": [[-1, 1], [1, -1], [1, 1]],
    "Complex": np.ones((3, 2), complex),
    "10,001 columns.*transposed": np.zeros((20, limits.MAX_PARTITIONS + 1)),
    "Sparse.*BaseClusterings": sparse.eye_array(4, format="csr"),
    "dict.*from_runs": {"a": [0, 1], "b": [1, 0]},
    "A dict.*from_runs": [{"x": 0, "y": 1}, {"x": 1, "y": 0}],
    "ragged.*from_runs": [pd.Series([0, 1, 1]), pd.Series([0, 1])],
    "lazy frame.*collect": pl.LazyFrame({"a": [0, 1]}),
    "got list": pa.table({"a": [[0], [1]]}),
    "got dict": np.array([[{}, 1], [2, 2]], object),
    "got datetime": np.zeros((3, 2), "M8[D]"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(estimator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator(2).fit(REFUSED[message])


def test_just_short_of_looking_like_features(estimator):
    assert estimator(29).fit(np.tile(np.arange(29)[:, None], 3)).labels_.max() == 28
    assert estimator(30).fit(np.tile(np.arange(40)[:, None] % 30, 3)).labels_.max() == 29


def test_transposed(estimator, recwarn):
    labels = noisy_copies(np.arange(10) % 2, 100)
    estimator(2).fit(labels[:, :99])
    assert not recwarn
    with pytest.warns(UserWarning, match="transposed"):
        estimator(2).fit(labels)


def test_20_by_10000():
    with pytest.warns(UserWarning, match="transposed"):
        assert len(consensus(noisy_copies(np.arange(10_000) % 3, 20).T, 2)) == 20


def test_limit_on_base_clusters(estimator, clear, monkeypatch):
    monkeypatch.setattr(counting, "MAX_BASE_CLUSTERS", 30)
    estimator(3).fit(clear[0])
    monkeypatch.setattr(counting, "MAX_BASE_CLUSTERS", 29)
    with pytest.raises(ValueError, match="more than 29 different labels"):
        estimator(3).fit(clear[0])


def test_refusals_under_a_4_gb_cap():
    code = """
        import resource, numpy as np
        from hclce_fast import HCLCE, ScalableHCLCE, baselines
        resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
        ids = np.arange(2 * 10**7, dtype=np.int32).reshape(-1, 4)
        rows = np.random.default_rng(0).integers(0, 9, (50_000, 20))
        for fit, labels in [
            (ScalableHCLCE(3).fit, ids), (HCLCE(3).fit, rows),
            (lambda x: baselines.eac(x, 3), rows), (HCLCE(3).fit, rows.reshape(100, -1)),
        ]:
            try:
                fit(labels)
            except (ValueError, MemoryError) as error:
                print(error)
    """
    lines = run_python(code, NUMBA_NUM_THREADS="2", OPENBLAS_NUM_THREADS="2").splitlines()
    assert (
        "features or ids" in lines[0]
        and len(lines) == 4
        and all("needs about" in x for x in lines[1:])
    )


@pytest.mark.parametrize(
    "column", [0, -1, np.arange(120)], ids=["constant", "missing", "singletons"]
)
def test_an_uninformative_column(estimator, clear, column):
    labels, truth = clear
    labels[:, 3] = column
    assert np.array_equal(estimator(3).fit_predict(labels), truth)


def test_minus_one_and_plus_one(estimator, clear):
    labels, truth = clear
    labels[:, 0] = np.where(truth, 1, -1)
    with pytest.warns(UserWarning, match=r"-1 and \+1.*\[0\]"):
        assert np.array_equal(estimator(3).fit_predict(labels), truth)
    found = estimator(2, missing_label=None).fit_predict(labels[:, [0, 0]])
    assert same_partition(found, truth == 0)


def test_a_row_without_labels(estimator, clear):
    labels, truth = clear
    labels[7] = truth[7] = -1
    with pytest.warns(UserWarning, match="1 sample"):
        model = estimator(3).fit(labels)
    assert np.array_equal(model.labels_, truth) and model.confidence_[7] == 0


def test_one_column(estimator, clear):
    assert np.array_equal(estimator(3).fit_predict(clear[1][:, None]), clear[1])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_numbers_of_clusters(estimator, clear):
    labels = clear[0]
    u = len(np.unique(labels, axis=0))
    for k in (1, 2, np.int64(3), u - 1, u):
        assert set(estimator(k).fit_predict(labels)) == set(range(k))
    with pytest.raises(ValueError, match=f"{u + 1} is more than the {u} distinct"):
        estimator(u + 1).fit(labels)
    for k in (0, -1, 2.5, True, None, "three"):
        with pytest.raises(ValueError, match="n_clusters must be"):
            estimator(k).fit(labels)


@pytest.mark.parametrize(
    "weights",
    [
        np.ones(5),
        np.ones((120, 1)),
        -np.ones(120),
        np.zeros(120),
        [np.nan] * 120,
        np.inf,
        ["a"] * 120,
    ],
)
def test_bad_weights(estimator, clear, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        estimator(3).fit(clear[0], sample_weight=weights)


def test_rows_of_zero_weight_are_labelled_but_not_heard(estimator, clear):
    labels, truth = clear
    weights = (np.arange(120) >= 30) * 1.0
    model, without = estimator(3).fit(labels, sample_weight=weights), estimator(3).fit(labels[30:])
    assert np.array_equal(model.confidence_[30:], without.confidence_)
    assert same_partition(model.labels_, truth)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_uneven_weights(estimator, clear, scale):
    weights = scale * np.random.default_rng(0).lognormal(0, 3, 120)
    assert set(estimator(3).fit_predict(clear[0], sample_weight=weights)) == {0, 1, 2}


def test_a_failed_fit_leaves_no_old_model(estimator, clear):
    model = estimator(3).fit(clear[0])
    with pytest.raises(ValueError, match="distinct"):
        model.fit(np.zeros((4, 2)))
    assert not hasattr(model, "labels_")
