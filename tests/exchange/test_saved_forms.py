"""Estimates as other programs save them, in any order and at any size."""

import struct
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy import sparse
from scipy.io import savemat

import mcfilter
from mcfilter.exchange import array_files, long_table, storage
from mcfilter.exchange.reading import given_estimates, read_estimates
from mcfilter.exchange.stored import Expected
from mcfilter.study import limits
from tests.helpers import tracker

pytestmark = pytest.mark.xdist_group("tracker")
EXPECTED = Expected(23, np.arange(7) / 10, ["x", "v"], "abc")
ONE_STATE = EXPECTED._replace(states=["x"])
ALL = np.arange(23)
MEANS = np.random.default_rng(0).normal(size=(25, 7, 2))  # two realizations more than the run has
COVARIANCES = np.random.default_rng(1).uniform(size=(25, 7, 2, 2))
VARIANCES = COVARIANCES[..., 0]


@pytest.fixture(autouse=True)
def small_buffers(monkeypatch):
    """So that these small files take many batches and buckets, and reach the disk."""
    monkeypatch.setattr(storage, "_MOST_BYTES_IN_MEMORY", 100)
    monkeypatch.setattr(storage, "_BATCH_VALUES", 50)
    monkeypatch.setattr(storage, "_BUCKET_VALUES", 60)
    monkeypatch.setattr(array_files, "_PIECE", 37)
    monkeypatch.setattr(long_table, "_BATCH_ROWS", 31)


def table():
    index = pd.MultiIndex.from_product([range(25), EXPECTED.times, ["x", "v"]], names=["realization", "time", "state"])
    return pd.DataFrame({"estimate": MEANS.ravel(), "variance": VARIANCES.ravel()}, index).reset_index()


def assert_holds(stored, means, spreads):
    for realizations in (ALL, np.array([3, 4, 9, 22])):
        found_means, found_spreads = stored.read(realizations)
        np.testing.assert_array_equal(found_means, means[realizations])
        np.testing.assert_array_equal(found_spreads, None if spreads is None else spreads[realizations])


TABLES = {
    "by realization": lambda rows: rows,
    "by time": lambda rows: rows.sort_values(["time", "state"]),
    "shuffled": lambda rows: rows.sample(frac=1, random_state=0),
    "keys as the index": lambda rows: rows.set_index(["time", "realization", "state"]),
    "other types": lambda rows: rows.astype({"state": "category", "time": "float32", "realization": float}),
    "numbers as text": lambda rows: rows.astype({"time": str, "realization": str}),
    "capitals": lambda rows: rows.rename(columns=str.title).rename(columns={"Realization": " realisation"}),
    "padded names": lambda rows: rows.assign(state=rows.state + "  ", fingerprint="abc ", note="mine"),
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_is_read_in_one_pass(form, tmp_path, monkeypatch):
    TABLES[form](table()).to_parquet(tmp_path / "a.parquet", row_group_size=100)
    stored = read_estimates(tmp_path / "a.parquet", EXPECTED)
    monkeypatch.delattr(pq, "ParquetFile")
    assert_holds(stored, MEANS, VARIANCES)


def test_variances_are_absent_only_if_the_whole_column_is_empty(tmp_path):
    rows = table()
    rows.assign(variance=None).to_parquet(tmp_path / "none.parquet")
    rows.assign(variance=rows.variance.mask(rows.realization == 2)).to_parquet(tmp_path / "some.parquet")
    assert_holds(read_estimates(tmp_path / "none.parquet", EXPECTED), MEANS, None)
    assert np.isnan(read_estimates(tmp_path / "some.parquet", EXPECTED).read(np.array([2]))[1]).all()


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "fortran.npz": lambda path, arrays: np.savez_compressed(
        path, **{name: np.asfortranarray(array) for name, array in arrays.items()}
    ),
    "v6.mat": lambda path, arrays: savemat(path, {"a": 1, "notes": {"by": "me"}, **arrays, "fingerprint": "abc"}),
    "v7.mat": lambda path, arrays: savemat(path, {"a": np.eye(9), **arrays, "z": "text"}, do_compression=True),
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "f4", "i2"])
def test_arrays_are_read_in_any_order_and_type(name, dtype, tmp_path):
    means = (100 * MEANS).astype(dtype)
    SAVERS[name](tmp_path / name, {"variance": COVARIANCES, "estimate": means})
    assert_holds(read_estimates(tmp_path / name, EXPECTED), means, COVARIANCES)


def test_a_big_endian_mat_file_whose_doubles_are_stored_as_bytes(tmp_path):
    values = np.arange(23 * 7, dtype="u1").reshape(23, 7)
    body = struct.pack(">4I", 6, 8, 6, 0) + struct.pack(">4I", 5, 8, 23, 7) + struct.pack(">2I", 1, 8) + b"estimate"
    body += struct.pack(">2I", 2, values.size) + values.tobytes("F") + bytes(7)
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    (tmp_path / "a.mat").write_bytes(header + struct.pack(">2I", 14, len(body)) + body)
    assert_holds(read_estimates(tmp_path / "a.mat", ONE_STATE), values[..., None], None)


@pytest.mark.parametrize("version", ["4", "5"])
def test_a_sparse_matrix_is_read(version, tmp_path):
    means = MEANS[..., :1].clip(0)
    matrix = sparse.csc_matrix(means[..., 0])
    savemat(tmp_path / "a.mat", {"estimate": matrix, "variance": np.zeros((0, 0))}, format=version)
    assert_holds(read_estimates(tmp_path / "a.mat", ONE_STATE), means, None)
    assert_holds(given_estimates(matrix, matrix, ONE_STATE), means, means)


def test_a_masked_estimate_has_diverged():
    study = tracker(realizations=40, keep_paths=40)
    estimates = np.ma.masked_array(mcfilter.simulate(study).truth + 1)
    estimates[[3, 8], 50:] = np.ma.masked
    sources = {"whole": (estimates, None), "listed": (list(estimates), None)}
    sources["variances"] = (estimates.data, np.ma.masked_array(np.ones(estimates.shape, int), estimates.mask))
    summary = mcfilter.run(study, estimates=sources).summary
    assert summary.diverged.tolist() == [0, 0] + [2] * 6


@pytest.mark.parametrize(
    ("name", "arrays", "message"),
    [
        ("a.npz", {"estimate": MEANS, "variance": None}, "leave out one that is None"),
        ("a.npz", {"estimate": MEANS.T}, r"shape \(2, 7, 25\), and need \(23, 7, 2\)"),
        ("a.npz", {"estimate": MEANS[:20]}, "give -n 20"),
        ("a.npz", {"estimate": MEANS, "variance": VARIANCES[:20]}, "variances for 20"),
        ("a.mat", {"estimate": MEANS + 1j}, "no array of real numbers"),
        ("a.mat", {"estimate": sparse.eye(23)}, r"shape \(23, 23\)"),
        ("a.mat", {"results": {"estimate": MEANS}, "xhat": MEANS}, "it has: xhat, results"),
        ("a.mat", {"estimate": MEANS, "fingerprint": "other"}, "fingerprint, other"),
    ],
)
def test_faulty_arrays_are_refused_by_their_fault(name, arrays, message, tmp_path):
    SAVERS["plain.npz"](tmp_path / name, arrays) if name == "a.npz" else savemat(tmp_path / name, arrays)
    with pytest.raises(mcfilter.InputError, match=message):
        read_estimates(tmp_path / name, EXPECTED)


@pytest.mark.parametrize("name", ["plain.npz", "v7.mat"])
def test_a_changed_byte_is_noticed(name, tmp_path):
    SAVERS[name](tmp_path / name, {"estimate": MEANS})
    content = bytearray((tmp_path / name).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / name).write_bytes(content)
    with pytest.raises(mcfilter.InputError, match="cannot read it"):
        read_estimates(tmp_path / name, EXPECTED)


@pytest.mark.parametrize("name", SAVERS)
def test_an_array_is_never_held_whole(name, tmp_path, monkeypatch):
    for module, constant in ((storage, "_BATCH_VALUES"), (storage, "_BUCKET_VALUES"), (array_files, "_PIECE")):
        monkeypatch.setattr(module, constant, 2**13)
    means = np.random.default_rng(2).normal(size=(40_000, 7, 2))
    SAVERS[name](tmp_path / name, {"estimate": means})
    tracemalloc.start()
    try:
        stored = read_estimates(tmp_path / name, EXPECTED._replace(realizations=len(means)))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < means.nbytes / 2
    np.testing.assert_array_equal(stored.read(np.arange(len(means)))[0], means)


@pytest.mark.parametrize(
    ("keys", "advice"), [({"realizations": 200_000}, "write Parquet"), ({"duration": 400_000}, "shorten the duration")]
)
def test_simulate_is_refused_within_a_limit_on_the_address_space(keys, advice, monkeypatch):
    resource = pytest.importorskip("resource")
    import psutil

    limit = psutil.Process().memory_info().vms + 5 * 10**8
    unlimited = resource.RLIM_INFINITY
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (limit if kind == resource.RLIMIT_AS else unlimited,) * 2)
    assert limits.memory_here() == pytest.approx(5e8, rel=0.2)
    with pytest.raises(mcfilter.InputError, match=advice):
        mcfilter.simulate(tracker(**keys))
