"""The table of types, on values that fixtures/make.R wrote."""

import datetime
import pickle
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from mqdi.rbridge import load_dataset, read_file
from tests.rbridge.r_tools import FIXTURES, assert_same, installed_packages, run

# The values hold one class that mqdi cannot know; test_classes.py checks the warning.
pytestmark = pytest.mark.filterwarnings(r"ignore:Read as .* classes\$custom \(metres\)\. Check")

VALUES = FIXTURES / "values.rda"
BY_ROW = [[1, 2, 3], [4, 5, 6]]
PRESENT = {
    "integer": [1, -2147483647],
    "logical": [True, False],
    "double": [np.inf, 1.5],
    "text": ["NA", ""],
    "factor": ["NA", ""],
    "date": [datetime.datetime(1500, 3, 1), datetime.datetime(2020, 2, 29)],
    "time": [pd.Timestamp("1969-12-31 23:59:59.5Z"), pd.Timestamp("2020-07-01 12:00Z")],
}


@pytest.fixture(scope="module")
def values():
    return read_file(VALUES)


@pytest.mark.needs_r
def test_an_installed_package_gives_the_same_objects_as_the_file(values, tmp_path):
    with installed_packages(tmp_path, {"samples": [VALUES]}):
        loaded = load_dataset("values", "samples")
    assert_same(loaded, dict(sorted(values.items())))
    assert b"rpy2" not in pickle.dumps(loaded)


@pytest.mark.parametrize("kind", PRESENT)
def test_only_true_gaps_are_missing(values, kind):
    for column in (
        values["gaps"][kind],
        pd.DataFrame(values["gap_matrices"][kind])[1],
        values["labelled_gap_matrices"][kind]["b"],
    ):
        assert column.isna().tolist() == [False, True, False]
        assert column.dropna().tolist() == PRESENT[kind]


def test_column_types(values):
    assert values["gaps"].dtypes.drop("text").astype(str).tolist() == [
        "Int64",
        "boolean",
        "float64",
        "category",
        "datetime64[s]",
        "datetime64[us, UTC]",
    ]
    assert values["nested"].dtypes.iloc[0] == np.int64


def test_arithmetic_on_a_missing_double_does_not_warn(values):
    with np.errstate(all="raise"):
        assert np.isnan(values["gap_matrices"]["double"] + 1).sum() == 2


def test_an_ordered_factor_keeps_labels_order_and_unused_levels(values):
    doses = values["doses"]
    assert doses.tolist() == ["50", "150", "50"]
    assert doses.cat.categories.tolist() == ["150", "50", "2000", "unused"]
    assert doses.min() == "150"


def test_a_level_that_is_na_is_a_gap(values):
    assert values["odd_factor"].cat.codes.tolist() == [0, -1, 1]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
def test_times_are_the_same_instants_in_any_zone(zone):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", zone)
        time.tzset()
        times = read_file(VALUES)["times"]
    time.tzset()
    # New York's clocks show 01:30 at both.
    instants = [pd.Timestamp("2021-11-07 05:30Z"), pd.Timestamp("2021-11-07 06:30Z")]
    for name in ("zoned", "local", "lt"):
        assert times[name].dt.tz_convert("UTC").tolist() == instants
    assert times["zoned"].dt.hour.tolist() == times["lt"].dt.hour.tolist() == [1, 1]
    assert times["integer_date"].tolist() == [pd.Timestamp("2020-02-29")]
    assert times["hours"].tolist() == [pd.Timedelta(minutes=90), pd.NaT]


def test_matrices_keep_orientation_and_labels(values):
    matrices = values["matrices"]
    for matrix in matrices.values():
        assert_array_equal(matrix, BY_ROW)
    assert isinstance(matrices["neither"], np.ndarray)
    assert matrices["rows"].loc["r2", 0] == matrices["columns"].loc[1, "a"] == 4
    assert matrices["both"].loc["r1", "c"] == 3
    assert (matrices["both"].index.name, matrices["both"].columns.name) == ("unit", "part")


def test_a_labelled_array_has_an_index_level_for_each_axis(values):
    cube = values["cube"]
    assert cube.index.names == ["i", "j", "k"]
    assert cube["a", 2, "u"] == 6
    assert_array_equal(cube.to_numpy().reshape(2, 3, 2), np.arange(1, 13).reshape(2, 3, 2).T)


def test_repeated_matrix_and_list_columns_are_all_kept(values):
    nested = values["nested"]
    assert list(nested) == [
        "x",
        "x",
        "m.a",
        "m.b",
        "m.c",
        "bare.1",
        "bare.2",
        "items",
        "inner.u",
        "inner.v",
    ]
    assert nested.drop(columns="items").loc["q"].tolist() == [2, 4.5, 4, 5, 6, 4, 5, False, "t"]
    assert [item.tolist() for item in nested["items"]] == [[1, 2, 3], ["a"]]
    assert values["sparse_column"].loc[0].to_dict() == {"s.1": 0, "s.2": 0, "s.3": 5}


def test_row_numbers_are_kept_unless_automatic(values):
    assert values["picked_rows"].index.tolist() == [5, 2]
    assert isinstance(values["gaps"].index, pd.RangeIndex)


def test_empty_values(values):
    shapes = {name: np.shape(value) for name, value in values["empty"].items()}
    assert shapes == {"no_rows": (0, 7), "no_columns": (3, 0), "list": (0,), "text": (0,)}


def test_a_list_drops_nothing(values):
    mixed = values["mixed"]
    assert list(mixed) == ["a", "nothing", "[[3]]", "a.2", "a.1"]
    assert mixed["nothing"] is None
    assert (mixed["a"].v[0], mixed["[[3]]"][0], mixed["a.2"].w[0]) == (1, 7, 2)
    assert mixed["a.1"].tolist() == ["taken"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("named", {"a": 1, "b": 2}),
        ("ts", {2000.25: 5, 2000.5: 6, 2000.75: 7}),
        ("zoo", {pd.Timestamp("2020-01-01"): 5, pd.Timestamp("2020-01-02"): 6}),
        ("table", {"a": 1, "b": 2}),
        ("surv", {"time": {0: 3, 1: 5}, "status": {0: 1, 1: 0}}),
        ("tibble", {"a": {0: 1, 1: 2}}),
    ],
)
def test_classes_with_labels_become_pandas(values, name, expected):
    assert values["classes"][name].to_dict() == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("as_is", [1, 2]),
        ("custom", [1.5, 2.5]),
        ("raw", [0, 255]),
        ("complex", [1 + 2j]),
        ("integer64", [2**53 + 1, None]),
    ],
)
def test_classes_without_labels_become_numpy(values, name, expected):
    assert values["classes"][name].tolist() == expected


def test_classes_with_a_layout_of_their_own(values):
    classes = values["classes"]
    assert_array_equal(classes["dist"], [[0, 1, 4], [1, 0, 3], [4, 3, 0]])
    assert classes["dist"].loc["c", "b"] == 3
    assert classes["ftable"].loc[("b", "d")].tolist() == [0, 1]
    assert classes["period"].loc[0, ["year", "month", "second"]].tolist() == [0, 2, 5]
    assert classes["pairlist"] == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["general", "triplets", "by_row", "sparse_m", "dense"], [[0, 0, 5], [6, 0, 0]]),
        (["symmetric", "packed"], [[2, 0, 1], [0, 3, 0], [1, 0, 4]]),
        (["triangle"], [[2, 0, 0], [0, 3, 0], [1, 0, 4]]),
        (["identity"], np.eye(3)),
        (["pattern"], [[False, True], [False, False]]),
    ],
)
def test_s4_matrices(values, names, expected):
    for name in names:
        matrix = values["s4"][name]
        assert sparse.issparse(matrix) == (name not in ("dense", "packed", "triangle"))
        assert_array_equal(matrix.toarray() if sparse.issparse(matrix) else matrix, expected)


def test_a_sparse_matrix_keeps_its_labels_and_its_zeros(values):
    labelled = values["s4"]["labelled"]
    assert labelled.sparse.density == pytest.approx(2 / 6)
    assert labelled.sparse.to_dense().loc["r2"].to_dict() == {"a": 6, "b": 0, "c": 0}


def test_compact_vectors_expand_as_in_r(values):
    assert {name: vector.tolist() for name, vector in values["compact"].items()} == {
        "up": [1, 2, 3, 4, 5],
        "down": [3, 2, 1, 0, -1],
        "real": [1, 2, 3],
        "sorted": [1, 2, 3],
        "whole_text": ["100000", None],
        "real_text": [
            *["1e+05", "0.3", None, "NaN", "-Inf"],
            *["0.333333333333333", "123456.7", "1e-04", "0"],
        ],
    }


def test_marked_text_needs_no_encoding_and_ignores_a_wrong_one(values):
    expected = {"café €": ["café €"], "naïve": ["中"]}
    assert values["marked"].to_dict("list") == expected
    assert read_file(VALUES, encoding="koi8-r")["marked"].to_dict("list") == expected


@pytest.mark.needs_r
def test_values_inside_zoo_keep_their_class_and_short_time_fields_are_recycled(tmp_path):
    script = """
        zoo <- function(x) structure(x, index = 1:2, oclass = class(x), class = "zoo")
        doses <- zoo(ordered(c("50", "150"), c("50", "150"))); days <- zoo(.Date(0:1))
        times <- as.POSIXlt(c("2020-01-31", "2020-05-05"), "UTC"); times$year <- 100; times$mon <- 0
        save(doses, days, times, file = commandArgs(TRUE))
    """
    (tmp_path / "make.R").write_text(script)
    run(["Rscript", tmp_path / "make.R", tmp_path / "a.rda"])
    doses, days, times = read_file(tmp_path / "a.rda").values()
    assert (doses.tolist(), doses.max()) == (["50", "150"], "150")
    assert days.tolist() == [pd.Timestamp("1970-01-01"), pd.Timestamp("1970-01-02")]
    assert times.tolist() == [pd.Timestamp("2000-01-31 00:00Z"), pd.Timestamp("2000-01-05 00:00Z")]
