import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from cuminc import DataWarning, FineGray, InputError
from tests.support.datasets import ROUGH_DATA, load, outcome

pytestmark = ROUGH_DATA

DATA = load("untied")
Y = outcome(DATA)


def fit(formula, data=DATA, **design):
    return FineGray(cause=1, formula=formula).fit(data, Y, **design)


@pytest.mark.parametrize(
    "formula",
    [
        "group * C(stratum) + x1",
        "group / x1",
        "x1:group",
        "(x1 + x2 + group) ** 2",
        "bs(x3, df=5, degree=2) * x2",
        "cr(x3, df=3, constraints='center') + poly(x1, 3)",
        "scale(x3) + center(x1):x2",
        "np.log(x3) + I(x1**2 / 3 - x2) + {x1 * x2}",
        "I((x3 > 50) & (group == 'a')) + np.clip(x1, -1, 1)",
        "C(x3 // 20, contr.sum) + np.where(x2 == 1, x1, 0)",
    ],
)
def test_designs_equal_formulaics_and_are_frozen(formula):
    matrix = model_matrix(formula, DATA).to_numpy(float)[:, 1:]
    model = fit(formula)
    expected = FineGray(cause=1).fit(matrix, Y)
    assert_allclose(np.sort(model.coef_), np.sort(expected.coef_), rtol=1e-7)
    one = DATA.iloc[[7], ::-1]
    assert_allclose(model.predict_cif(one, 5), expected.predict_cif(matrix[[7]], 5), rtol=1e-8)


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_frame_without_a_formula(convert):
    table = convert(DATA[["x1", "group", "stratum", "weight"]])
    model = fit(None, table, strata="stratum", sample_weight="weight")
    expected = fit("x1 + group", strata="stratum", sample_weight="weight")
    assert model.terms_ == ("x1", "group[T.b]", "group[T.c]")
    assert_allclose(model.predict_cif(table, 5), expected.predict_cif(DATA, 5))
    assert fit(". - x1", table, strata="stratum", sample_weight="weight").terms_ == model.terms_[1:]


def test_declared_levels_set_the_reference_and_unused_ones_get_no_column():
    data = DATA.assign(group=pd.Categorical(DATA.group, ["z", "c", "a", "b"]))
    assert fit("group", data).terms_ == ("group[T.a]", "group[T.b]")
    assert fit("C(group, levels=['b', 'c', 'a'])").terms_ == ("group[T.c]", "group[T.a]")


def test_cells_without_margins_natural_splines_and_awkward_names():
    assert fit("group:C(x2)").log_likelihood_ == pytest.approx(fit("group * C(x2)").log_likelihood_)
    assert len(fit("cr(x3, df=3)").terms_) == 3
    data = DATA.rename(columns={"x1": "body mass", "x3": "âge (y)"})
    assert_allclose(fit("`body mass` + log(`âge (y)`)", data).coef_, fit("x1 + log(x3)").coef_)


def test_several_named_columns_make_strata():
    model = fit("x1", strata=["group", "x2"])
    expected = fit("x1", strata=DATA.group + DATA.x2.astype(str))
    assert len(model.strata_) == 6
    assert_allclose(
        model.predict_cif(DATA, 5),
        expected.predict_cif(DATA, 5, strata=DATA.group + DATA.x2.astype(str)),
    )


def test_new_rows_are_matched_by_name():
    model = fit("x1 + group")
    with pytest.raises(
        InputError, match="'group' of X has a level that the model was not fitted on: 'd'"
    ):
        model.predict_cif({"x1": [0], "group": ["d"]}, 5)
    with pytest.raises(InputError, match="no column 'x1'"):
        model.predict_cif({"group": ["a"]}, 5)
    with pytest.raises(InputError, match="must be a data frame"):
        model.predict_cif(np.zeros((1, 3)), 5)
    with pytest.warns(DataWarning, match="taken to be 'x1', 'x2'"):
        assert fit("x1 + x2").predict([0, 0]) == [0]
    with pytest.raises(InputError, match="bs.*bounds"):
        fit("bs(x3, df=4)").predict({"x3": [200]})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("time ~ x1", "only covariates"),
        ("x1 +", "cannot be read"),
        ("age", "no column 'age'"),
        ("x1 + strata(group)", "Pass strata= to fit"),
        ("I(x1 - x1.mean())", "does not support 'x1.mean\\(\\)'"),
        ("log(x1)", "log\\(x1\\).*must not be missing"),
        ("log(group)", "must hold numbers, not text"),
        ("I(group == 1)", "compares text with numbers"),
        ("C(group, reference='z')", "reference of 'group' must be one of 'a', 'b', 'c'"),
        ("C(group, levels=['a', 'b'])", "must list each of"),
        ("2:x1", "inside I"),
        ("I(group >= 'b')", "not by order"),
        ("isin(group, ['a', 'B'])", "compared with 'group' must be one of 'a', 'b', 'c', not 'B'"),
        ("bs(x3, df=100000)", "at most 100"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(InputError, match=message):
        fit(formula)


def test_labels_inside_expressions_are_frozen_too():
    with pytest.raises(InputError, match="not fitted on: 'A'"):
        fit("I(group == 'a')").predict({"group": ["A"]})


def test_rows_of_weight_zero_do_not_shape_the_design():
    used = (DATA.x3 > 40) & (DATA.group != "a")
    model = fit("bs(x3, df=4) + group", sample_weight=used, offset=1e6 * ~used)
    subset = FineGray(cause=1, formula="bs(x3, df=4) + group").fit(DATA[used], Y[used])
    assert_allclose(model.coef_, subset.coef_)


def test_the_outcome_and_the_index_are_not_covariates():
    assert fit(".", DATA[["time", "event", "x1"]]).terms_ == ("x1",)
    assert fit(None, pa.Table.from_pandas(DATA[["x1"]], preserve_index=True)).terms_ == ("x1",)


def test_a_model_of_an_array_knows_its_columns_by_name_or_position():
    X = DATA[["x1", "x2", "x3"]].to_numpy()
    model = fit("x0 + log(x2)", X)
    assert_allclose(model.predict({"x2": X[:, 2], "x0": X[:, 0]}), model.predict(X))
    with pytest.warns(DataWarning, match="matched by position"):
        assert_allclose(model.predict(DATA[["x1", "x2", "x3"]]), model.predict(X))
    assert fit("x1 + group").predict(DATA.iloc[3]) == fit("x1 + group").predict(DATA)[3]


def test_a_series_from_x_leaves_the_covariates_unless_it_groups_censoring():
    X = DATA[["x1", "x2", "cluster"]]
    assert fit(None, X, cluster=X.cluster, strata=X.x1 > 0, censoring_group="x2").terms_ == (
        "x1",
        "x2",
    )
