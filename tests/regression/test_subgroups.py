import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, Outcome, subgroups
from tests.support.datasets import ROUGH_DATA, case_id, reference
from tests.support.effects import as_in_r, clipped_texts, patients
from tests.support.registries import censor, closing_registry, said, subdistribution

X, Y = patients()
COX = CauseSpecificCox(cause=1, formula="treated + age")
NUMBERS = ["estimate", "std_error", "p_value"]


@ROUGH_DATA
@pytest.mark.parametrize("case", reference("effects")["subgroups"], ids=case_id)
def test_rows_and_interaction_agree_with_r(case):
    model, data, y, roles = as_in_r(case["model"], f"{case['exposure']} + x3")
    result = subgroups(model, data, y, exposure=case["exposure"], by="group", **roles)
    assert_allclose(result.summary().estimate[1:], case["estimate"], rtol=1e-7)
    assert_allclose(result.summary().std_error[1:], case["std_error"], rtol=1e-7)
    assert_allclose(result.test_interaction().statistic, case["interaction"], rtol=1e-7)


def test_with_strata_by_subgroup_it_is_separate_fits():
    model = CauseSpecificCox(formula="treated")
    table = subgroups(model, X, Y, exposure="treated", by="stage", strata="stage").summary()
    assert not hasattr(model, "coef_")
    for stage, rows in X.groupby("stage"):
        own = table[table.level == stage]
        y = Y[rows.index.to_numpy()]
        assert_allclose(own[NUMBERS], model.fit(rows, y).summary()[NUMBERS], rtol=1e-7)
        assert own.n_exposed.tolist() == [rows.treated.sum()] * 2
        assert own.n_events_reference.tolist() == [
            np.sum(y.status[rows.treated == 0] == k) for k in (1, 2)
        ]
    overall = model.fit(X, Y, strata="stage").summary()
    assert_allclose(table[table.variable == "Overall"][NUMBERS], overall[NUMBERS])


@pytest.mark.parametrize(
    ("kind", "others", "options", "roles"),
    [
        (CauseSpecificCox, "sex + cr(age, df=3)", {"start_time": 1}, {"offset": X.dose / 50}),
        (CauseSpecificCox, "age + sex", {"time_varying": {"age": "log(t)"}}, {}),
        (CauseSpecificCox, "C(site) + sex", {"small_sample": True}, {}),
        (FineGray, "age", {"censoring_formula": "age"}, {"censoring_group": "sex"}),
        (
            FineGray,
            "age",
            {"weight_type": "frequency"},
            {"sample_weight": "grade"},
        ),
    ],
)
def test_a_category_has_the_fit_that_its_formula_would(kind, others, options, roles):
    rows = X.assign(site=X.index % 30)
    model = kind(cause=1, formula=f"C(stage, contr.sum) + {others}", **options)
    result = subgroups(model, rows, Y, exposure="stage", by=["sex"], **roles)
    nested = kind(cause=1, formula=f"{others} + sex + sex:stage", **options).fit(rows, Y, **roles)
    expected = nested.summary().set_index("term")
    table = result.summary()[2:]
    terms = [f"sex[{row.level}]:{row.term}" for row in table.itertuples()]
    assert_allclose(table[NUMBERS], expected.loc[terms, NUMBERS], rtol=1e-6)
    if not model.small_sample:
        crossed = kind(cause=1, formula=f"{others} + sex * stage", **options).fit(rows, Y, **roles)
        assert_allclose(table.p_interaction, crossed.test_terms("sex:stage").p_value[0], rtol=1e-6)


def test_split_follow_up_counts_each_person_once():
    long = np.flatnonzero(Y.time > 2)
    rows = np.r_[np.arange(len(X)), long]
    split = Outcome(
        np.r_[np.minimum(Y.time, 2), Y.time[long]],
        np.r_[np.where(Y.time > 2, 0, Y.status), Y.status[long]],
        entry=np.r_[np.zeros(len(X)), np.full(len(long), 2)],
        subject=rows,
    )
    options = {"exposure": "treated", "by": "stage"}
    found = subgroups(COX, X.iloc[rows].reset_index(drop=True), split, **options)
    pd.testing.assert_frame_equal(found.summary(), subgroups(COX, X, Y, **options).summary())


def test_missing_subgroups_stay_in_but_out_of_the_test():
    rows = X.assign(sex=X.sex.where(X.index % 5 > 0), age=X.age.where(X.index != 1))
    model = CauseSpecificCox(cause=1, formula="treated + age", missing="drop")
    with pytest.warns(DataWarning, match="Dropped 1 of"):
        result = subgroups(model, rows, Y, exposure="treated", by={"Sex": rows.sex})
    table = result.summary()
    assert table.n[0] == table.n[1:].sum() == len(X) - 1
    assert table.n[3] == 300
    filled = rows.assign(sex=rows.sex.fillna("other")).dropna()
    crossed = model.set_params(formula="treated * sex + age").fit(
        filled, Y[filled.index.to_numpy()]
    )
    expected = crossed.summary().set_index("term").p_value["treated:sex[T.M]"]
    assert table.p_interaction[1] == pytest.approx(expected)
    assert "Missing" in repr(result)


@pytest.mark.parametrize("kind", [CauseSpecificCox, FineGray])
@pytest.mark.parametrize("in_model", ["", " + place"])
def test_levels_without_an_estimate_do_not_stop_the_rest(kind, in_model):
    first = X.index < 400
    case = Y.status == 1
    place = np.select(
        [
            first & ~case & (X.grade == 1),
            first & (X.treated == 1) & (X.grade == 2),
            first & (X.grade == 3) & ~(case & (X.treated == 0)),
        ],
        ["A", "B", "C"],
        X.sex,
    )
    rows = X.assign(place=place)
    model = kind(cause=1, formula="treated + age" + in_model)
    result, warned = said(subgroups, model, rows, Y, exposure="treated", by=["place", "stage"])
    table = result.summary()
    notes = ["no events", "the exposure does not vary", "no events in one arm", "", ""]
    assert table.note[1:6].tolist() == notes
    assert table.estimate.isna().tolist() == [False, True, True, True] + [False] * 5
    assert "There is no estimate for place = 'A'" in warned
    assert result.test_interaction().df.tolist() == [1, 2]
    # In the limit, those in a cell without events have no hazard.
    kept = (place != "A") & ~((place == "C") & (X.treated == 0))
    rest = rows[kept].assign(F=X.treated * (place == "F"), M=X.treated * (place == "M"))
    expected = kind(cause=1, formula="F + M + age + place").fit(rest, Y[kept.to_numpy()]).summary()
    tolerance = 1e-6 if kind is CauseSpecificCox else 0.02
    assert_allclose(table[4:6][NUMBERS[:2]], expected[:2][NUMBERS[:2]], rtol=tolerance)
    assert "NE, not estimable (no events;" in " ".join(result.table().notes)


def test_an_exposure_that_strata_fix_in_one_level_has_no_ratio_there():
    strata = np.where(X.sex == "F", X.treated, 2)
    with pytest.warns(DataWarning, match="sex = 'F' for cause 1 .the exposure cannot be told"):
        table = subgroups(COX, X, Y, exposure="treated", by="sex", strata=strata).summary()
    assert table.estimate.isna().tolist() == [False, True, False]
    assert table.p_interaction.isna().all()


def test_censoring_that_depends_on_the_subgroup_is_noticed():
    data = closing_registry(np.random.default_rng(0), 20_000)
    model = FineGray(cause=1, formula="age")
    with pytest.warns(DataWarning, match="By 'late': Censoring depends on 'late'"):
        subgroups(model, data, Outcome(data.time, data.event), exposure="age", by="late")


def test_the_test_of_interaction_has_its_size():
    random = np.random.default_rng(2)
    p_values = []
    for _ in range(200):
        rows = {"x": random.integers(0, 2, 900), "g": random.integers(0, 3, 900)}
        events = subdistribution(random, 0.5 * rows["x"] + 0.3 * rows["g"])
        y = Outcome(*censor(*events, random.uniform(0, 4, 900)))
        result, _ = said(subgroups, FineGray(cause=1, formula="x"), rows, y, exposure="x", by="g")
        p_values.append(result.test_interaction().p_value[0])
    assert 0.02 <= np.mean(np.less(p_values, 0.05)) <= 0.09


def test_many_levels_need_many_clusters():
    rows = X.assign(region=X.index // 150, hospital=X.index % 75)
    subgroups(COX, rows, Y, exposure="treated", by="sex", cluster="hospital")
    with pytest.warns(DataWarning, match="9 degrees of freedom and about 75 effective clusters"):
        subgroups(COX, rows, Y, exposure="treated", by="region", cluster="hospital")


def test_the_table_has_the_summary_in_the_users_words():
    result = subgroups(COX, X, Y, exposure="treated", by=["sex"])
    men = result.summary().iloc[2]
    frame = result.table(labels={"sex": "Sex", "M": "Men", ("treated", 1): "Statin"}).to_frame()
    assert frame.columns[2:5].tolist() == [
        "Events/N: treated = 0",
        "Events/N: Statin",
        "Statin vs treated = 0: csHR (95% CI)",
    ]
    assert frame.iloc[-1].tolist() == [
        "Sex",
        "Men",
        f"{men.n_events_reference}/{men.n_reference}",
        f"{men.n_events_exposed}/{men.n_exposed}",
        f"{men.csHR:.2f} ({men.csHR_low:.2f} to {men.csHR_high:.2f})",
        "",
    ]
    assert frame.iloc[2, -1] == f"{men.p_interaction:.2f}"
    by_age = subgroups(COX, X, Y, exposure="age", by="sex")
    decade = by_age.table(per={"age": 10}).to_frame().iloc[-1, 3]
    assert decade.startswith(f"{by_age.summary().csHR[2] ** 10:.2f} (")
    with pytest.raises(InputError, match="can only name a numeric exposure"):
        result.table(per={"age": 10})


@pytest.mark.parametrize("options", [{}, {"width": 3.5, "counts": False}])
def test_the_figure_has_the_tables_numbers(options):
    result = subgroups(CauseSpecificCox(formula="stage"), X, Y, exposure="stage", by=["sex"])
    labels = {
        "sex": "Sex as recorded at the first admission",
        ("cause", 2): "Death from other causes",
    }
    ax = result.plot(labels=labels, **options)
    assert clipped_texts(ax) == []
    table = result.summary()
    for line, (_, rows) in zip(ax.lines, table.groupby("term", sort=False), strict=False):
        assert_allclose(line.get_xdata(), rows.csHR)
    cells = set(result.table().to_frame().iloc[:, 2 if not options else 5 :].to_numpy().ravel())
    assert cells - {""} <= {text.get_text() for text in ax.texts}


def test_a_small_count_cannot_be_found_by_subtraction():
    rows = X.assign(place=np.where(X.index < 20, "small", X.stage))
    with pytest.warns(DataWarning, match="too small with under 10 events"):
        result = subgroups(
            FineGray(cause=1, formula="treated"), rows, Y, exposure="treated", by="place"
        )
    counts = result.table(mask_below=10).to_frame().iloc[3:, 2:4]
    assert (counts.iloc[-1] == "*").all()
    assert (counts == "*").sum().tolist() == [2, 2]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("age", {}, "one of 'age', not 'treated'. Add it"),
        ("treated * age", {}, "is in 'treated:age' too"),
        ("cr(age, df=3)", {"exposure": "age"}, "is a curve"),
        ("treated", {"by": "treated"}, "which is the exposure"),
        ("treated", {"by": "dose"}, "pandas.cut"),
        ("treated", {"by": ["sex", "sex"]}, "each once"),
        ("treated", {"by": []}, "by must name columns"),
        ("treated", {"by": "Sex"}, "no column 'Sex'"),
        ("treated", {"by": pd.Series(["a", "b"], name="short")}, "rows"),
        ("treated", {"closing_time": 15}, "takes no 'closing_time'"),
    ],
)
def test_what_cannot_be_analysed_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        subgroups(
            CauseSpecificCox(formula=formula),
            X,
            Y,
            **{"exposure": "treated", "by": "sex"} | options,
        )
