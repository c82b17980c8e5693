"""Tables of more than 2,000 columns as users have them, and all that follows a fit to one."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import cuminc
from cuminc import DataWarning, InputError, PenalizedCauseSpecificCox, PenalizedFineGray
from tests.support import wide
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("tied")
Y = outcome(DATA)
X = wide.genotypes(len(DATA))
NAMES = [f"rs{at}" for at in range(X.shape[1])]
FRAME = pd.DataFrame(X, columns=NAMES)


def lasso(**options):
    return PenalizedFineGray(**{"cause": 1, "alpha": 0.05, "n_alphas": 4, "tol": 1e-10} | options)


@pytest.fixture(scope="module")
def expected():
    return lasso().fit(X.astype(float), Y)


def mapped(folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


FORMS = {
    "int8": lambda _: X,
    "negative int8": lambda _: X - 1,
    "int64": lambda _: X.astype(np.int64),
    "large int32": lambda _: X.astype(np.int32) + 2**30,
    "float16": lambda _: X.astype(np.float16),
    "Fortran": lambda _: np.asfortranarray(X, np.float32),
    "big-endian": lambda _: X.astype(">f8"),
    "strided": lambda _: np.repeat(X, 2, axis=1)[:, ::2],
    "mapped": mapped,
    "csr": lambda _: sparse.csr_array(X),
    "csc matrix": lambda _: sparse.csc_matrix(X),
    "coo": lambda _: sparse.coo_array(X.astype(np.float32)),
    "pandas": lambda _: FRAME,
    "pandas of mixed types": lambda _: FRAME.astype(dict.fromkeys(NAMES[::2], float)),
    "pandas with a nullable": lambda _: FRAME.astype({"rs70": "Int8"}),
    "sparse pandas": lambda _: FRAME.astype(pd.SparseDtype("int8", 0)),
    "Polars": lambda _: pl.DataFrame(X, NAMES),
    "Arrow": lambda _: pa.table(dict(zip(NAMES, X.T, strict=True))),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_fit(form, expected, tmp_path):
    table = FORMS[form](tmp_path)
    model = lasso().fit(table, Y)
    assert np.count_nonzero(model.coef_) > 10
    assert_allclose(model.coef_, expected.coef_, atol=1e-7)
    assert_allclose(model.predict_cif(table, 5), expected.predict_cif(X, 5), rtol=1e-6)


@pytest.mark.parametrize("as_table", [np.ascontiguousarray, np.asfortranarray, pd.DataFrame])
def test_a_dense_table_is_not_copied(as_table):
    rows = np.tile(DATA.index, 10)
    table = as_table(X[rows].astype(float))
    y = cuminc.Outcome(DATA.time.to_numpy()[rows], DATA.event.to_numpy()[rows])
    tracemalloc.start()
    lasso(alpha=0.07).fit(table, y).predict_cif(table, 5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * table.size / 4


def test_a_frame_has_its_categories_and_roles():
    table = pd.concat([DATA[["x1", "weight", "stratum"]], FRAME], axis=1)
    table.insert(900, "site", np.array(["a", "b", "c"])[DATA.index % 3])
    model = lasso(penalty_factor={"site": 0})
    model.fit(table, Y, sample_weight=table.weight.to_numpy(), strata="stratum")
    written = pd.get_dummies(table.drop(columns=["weight", "stratum"]), drop_first=True)
    plain = lasso(penalty_factor={"site_b": 0, "site_c": 0})
    plain.fit(written, Y, sample_weight=DATA.weight, strata=DATA.stratum)
    assert {"weight", "stratum"}.isdisjoint(model.terms_)
    assert_allclose(
        model.predict_cif(table[table.columns[::-1]], 5),
        plain.predict_cif(written, 5, strata=DATA.stratum),
        rtol=1e-6,
    )


@pytest.mark.parametrize("as_table", [np.asarray, pd.DataFrame])
def test_the_outcome_is_found_among_many_columns(as_table):
    with pytest.raises(InputError, match="X holds the outcome's own 'x?4200'"):
        lasso().fit(as_table(np.c_[X, X, DATA.time]), Y)


@pytest.mark.parametrize(
    "as_table", [np.asarray, np.asfortranarray, sparse.csr_array, pd.DataFrame, pl.DataFrame]
)
def test_missing_values_are_named_or_dropped(as_table):
    values = X.astype(float)
    values[7, 1500] = np.nan
    table = as_table(values)
    with pytest.raises(InputError, match=r"1500' of X must not be missing.*row 7"):
        lasso().fit(table, Y)
    with pytest.warns(DataWarning, match="Dropped 1 of 400 rows"):
        model = lasso(missing="drop").fit(table, Y)
    kept = np.flatnonzero(DATA.index != 7)
    assert_allclose(model.coef_, lasso().fit(X[kept], Y[kept]).coef_, atol=1e-8)
    with pytest.raises(InputError, match=r"1500' of X must not be missing.*row 7"):
        model.predict_cif(table, 5)


def test_missing_values_in_every_column_make_a_short_message():
    with pytest.raises(InputError, match=r"Every row has a missing.* and some in 2,070 more"):
        lasso(missing="drop").fit(np.where(X > 0, np.nan, X), Y)


def test_a_model_is_saved_and_pickled(tmp_path):
    table = FRAME.assign(site=pd.Categorical(DATA.index % 3))
    model = PenalizedCauseSpecificCox(alpha=0.06, n_alphas=3).fit(table, Y)
    model.save(tmp_path / "model")
    unpickled = pickle.loads(pickle.dumps(model))
    for other in (cuminc.load(tmp_path / "model"), unpickled):
        assert_array_equal(other.predict_survival(table, 5), model.predict_survival(table, 5))
        assert other.score(table, Y) == model.score(table, Y)
        assert repr(other) == repr(model)
        assert "Of 2,102 candidate terms" in other.methods()
    assert unpickled.path(cause=2).equals(model.path(cause=2))
    assert len(pickle.dumps(model)) < X.size
    assert_allclose(
        model.predict(table, cause=1),
        pd.get_dummies(table, drop_first=True).to_numpy(float) @ model.coef_[0],
        atol=1e-12,
    )


def test_the_figure_has_the_largest_terms_only():
    ax = lasso(alpha=0.02).fit(FRAME, Y).plot_path()
    assert len(ax.lines) == 101
    assert "The 100 largest of" in ax.get_title(loc="left") + ax.get_title()
    assert len(lasso(alpha=5).fit(FRAME, Y).plot_path().lines) == 1


def test_a_pipeline_searches_over_a_sparse_matrix():
    pipeline = make_pipeline(MaxAbsScaler(), lasso(tol=1e-5))
    search = GridSearchCV(pipeline, {"penalizedfinegray__alpha": [0.06, 0.08]}, cv=2)
    assert np.isfinite(search.fit(sparse.csr_array(X), Y).best_score_)
