import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, ConvergenceWarning, FineGray, InputError
from tests.support.datasets import ROUGH_DATA, case_id, reference
from tests.support.effects import as_in_r, patients

X, Y = patients()
SPLINE = "cr(x3, knots=[45, 55], lower_bound=35, upper_bound=65) + x1"
NUMBERS = ["estimate", "std_error", "conf_low", "conf_high", "statistic", "p_value"]


def fit(formula, *, roles=None, **options):
    return CauseSpecificCox(formula=formula, **{"cause": 1} | options).fit(X, Y, **roles or {})


@ROUGH_DATA
@pytest.mark.parametrize("case", reference("effects")["splines"], ids=case_id)
def test_a_spline_agrees_with_another_basis_in_r(case):
    model, data, y, roles = as_in_r(case["model"], SPLINE)
    model.fit(data, y, **roles)
    ratios = model.hazard_ratios({"x3": [30, 42, 60, 70]}, reference={"x3": 50})
    assert_allclose(ratios.estimate, case["estimate"], rtol=1e-7)
    assert_allclose(ratios.std_error, case["std_error"], rtol=1e-7)
    assert_allclose(model.test_linearity("x3").statistic, case["linearity"], rtol=1e-7)
    if "likelihood_ratio" in case:
        line = CauseSpecificCox(cause=1, formula="x3 + x1").fit(data, y)
        assert_allclose(model.test_nested(line).statistic, case["likelihood_ratio"], rtol=1e-7)


def test_rows_are_differences_of_the_linear_predictor():
    model = fit("bs(age, df=5) * sex + log(dose) + stage", cause=None)
    rows = X.iloc[5:50].assign(note="other columns are passed over")
    for base in (X.iloc[7], X.iloc[[7]], X.iloc[7].to_dict(), pl.from_pandas(X.iloc[[7]])):
        table = model.hazard_ratios(rows, reference=base)
        assert table.row.tolist() == np.repeat(rows.index, 2).tolist()
        for cause in (1, 2):
            scores = model.predict(rows, cause=cause)
            assert_allclose(table.estimate[table.cause == cause], scores - scores[2], atol=1e-12)
    same = table[table.row == 7]
    assert (same[["csHR", "csHR_low", "csHR_high"]] == 1).all(axis=None)
    assert same.p_value.isna().all()
    assert model.hazard_ratios(rows, reference=base, cause=2).cause.unique().tolist() == [2]


def test_a_variable_on_one_side_is_the_same_on_the_other():
    model = fit("treated * sex + age", small_sample=True)
    expected = model.contrast({"F": {"treated": 1}, "M": {"treated": 1, "treated:sex[T.M]": 1}})
    by_sex = model.hazard_ratios({"treated": 1, "sex": ["F", "M"]}, reference={"treated": 0})
    assert_allclose(by_sex[[*NUMBERS, "df"]], expected[[*NUMBERS, "df"]])
    men = model.hazard_ratios({"treated": 1}, reference={"treated": 0, "sex": "M"})
    assert_allclose(men[NUMBERS], expected[NUMBERS][1:])


def test_arrays_are_matched_by_position():
    model = FineGray(cause=1).fit(X[["age", "dose"]].to_numpy(), Y)
    table = model.hazard_ratios(np.array([[70, 1], [60, 3]]), reference=[60, 1])
    assert_allclose(table.SHR, np.exp(model.coef_ * [10, 2]))


@pytest.mark.parametrize("shape", [[2, 5], "log(t)"])
def test_an_effect_that_changes_needs_times(shape):
    model = fit("age + dose", time_varying={"age": shape})
    table = model.hazard_ratios({"age": [70, 50]}, reference={"age": 60}, times=[1, 6])
    expected = model.contrast({"up": {"age": 10}, "down": {"age": -10}}, times=[1, 6])
    assert_allclose(table[["time", *NUMBERS]], expected[["time", *NUMBERS]])
    assert len(model.hazard_ratios({"dose": 2}, reference={"dose": 1})) == 1
    with pytest.raises(InputError, match="'age' changes with time. Pass times="):
        model.hazard_ratios({"age": 70}, reference={"age": 60})


def test_offsets_count_and_strata_must_agree():
    model = fit("treated + treated:sex", roles={"strata": "sex", "offset": "dose"})
    table = model.hazard_ratios(
        {"treated": 1, "dose": 3}, reference={"treated": 0, "dose": 1, "sex": "F"}
    )
    assert_allclose(table.estimate, model.coef_[0, 0] + 2)
    assert_allclose(table.std_error, model.std_error_[0, 0])
    for own in (model, fit("treated + treated:sex", roles={"strata": X.sex.to_numpy()})):
        with pytest.raises(InputError, match="own baseline hazards, so 'sex'.* must be the ref"):
            own.hazard_ratios(
                {"treated": 1, "sex": ["F", "M"]}, reference={"treated": 0, "sex": "F"}
            )


def test_a_matching_variable_has_no_ratio():
    sets = X.assign(set=X.age)
    model = CauseSpecificCox(cause=1, formula="treated + treated:age + sex + sex:dose")
    model.fit(sets, Y, strata="set")
    assert len(model.hazard_ratios({"dose": 2}, reference={"dose": 1, "sex": "M"})) == 1
    with pytest.raises(InputError, match="'age', which has no main effect"):
        model.hazard_ratios({"age": 70}, reference={"age": 60, "treated": 1})


def test_only_rows_that_rest_on_a_separated_term_lose_their_interval():
    rows = X.assign(rare=(Y.status == 0) & (X.index < 30))
    with pytest.warns(ConvergenceWarning):
        model = CauseSpecificCox(cause=1, formula="age + rare").fit(rows, Y)
    with pytest.warns(ConvergenceWarning):
        table = model.hazard_ratios({"age": 70, "rare": [0, 1]}, reference={"age": 60, "rare": 0})
    assert table.conf_low.isna().tolist() == [False, True]


def test_many_rows_agree_with_few():
    model = fit("cr(age, df=4) + stage")
    ages = np.tile([40.0, 55, 80], 100_000)
    table = model.hazard_ratios({"age": ages}, reference={"age": 60})
    assert_allclose(table[NUMBERS][-3:], table[NUMBERS][:3], rtol=1e-10)


def test_loaded_and_scanned_fits_give_the_same(tmp_path):
    model = fit("cr(age, knots=[55, 65]) + sex", ties="breslow")
    model.save(tmp_path / "model.cuminc")
    X.assign(time=Y.time, event=Y.status).to_parquet(tmp_path / "rows.parquet")
    scan = cuminc.scan_parquet(tmp_path / "rows.parquet", time="time", event="event")
    scanned = CauseSpecificCox(**model.get_params()).fit(scan)
    rows = {"age": [50, 80], "sex": "M"}
    base = {"age": 60, "sex": "F"}
    for other in (cuminc.load(tmp_path / "model.cuminc"), scanned):
        pd.testing.assert_frame_equal(
            other.hazard_ratios(rows, reference=base), model.hazard_ratios(rows, reference=base)
        )
        pd.testing.assert_frame_equal(other.test_linearity("age"), model.test_linearity("age"))
        assert repr(other).splitlines()[:4] == repr(model).splitlines()[:4]
        assert "Breslow ties" in repr(other)
        assert other.plot_effect("age").get_xlim() == (X.age.min(), X.age.max())


@pytest.mark.parametrize(
    ("rows", "base", "message"),
    [
        ({"age": 70}, {"age": 60}, "depends on 'sex' too"),
        (
            {"dose": 2, "Stage": "II"},
            {"dose": 1, "stage": "I"},
            "X has 'Stage', which the model does not",
        ),
        ({"dose": 2}, {"stage": "I"}, "nothing is compared"),
        ({"dose": 2}, {"dose": [1, 2]}, "reference must be one row, not 2"),
        ({"dose": 2}, 60, "reference must give values by variable"),
        ({"dose": [2, np.nan]}, {"dose": 1}, "'dose' of X must not be missing"),
        ({"dose": 2}, {"dose": 0}, "formula is defined"),
        ({"stage": "IV"}, {"stage": "I"}, "not fitted on: 'IV'"),
    ],
)
def test_what_cannot_be_compared_is_refused(rows, base, message):
    with pytest.raises(InputError, match=message):
        fit("age * sex + log(dose) + stage").hazard_ratios(rows, reference=base)
