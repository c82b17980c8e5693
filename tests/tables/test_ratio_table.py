"""The table of hazard ratios against separate fits, contrasts and counts."""

import numpy as np
import pandas as pd
import pytest

import cuminc
from cuminc import CauseSpecificCox, ConvergenceWarning, FineGray, InputError, NumberFormat, Outcome
from tests.support.people import outcome_of, people
from tests.support.tables import cells, numbers

FINE = NumberFormat(ratio_decimals=8)
DATA = people(600).assign(treated=lambda own: (own.z > 3) * 1, hospital=np.arange(600) * 7 % 15)
Y = outcome_of(DATA)


def column(table, *words):
    (name,) = [name for name in table.columns if all(word in name for word in words)]
    return table[name]


def limits(summary, term):
    return pytest.approx(summary.set_index("term").filter(like="HR").loc[term].tolist(), abs=2e-7)


def test_levels_reference_rows_and_counts():
    formula = "x + C(stage, reference='II') + treated + C(hospital)"
    cox = CauseSpecificCox(formula=formula).fit(DATA, Y)
    fine_gray = FineGray(cause=1, formula=formula).fit(DATA, Y)
    table = cells(cox.table(fine_gray, style=FINE))
    assert sum("Events/N" in name for name in table.columns) == 2
    for cause in (1, 2):
        counts = column(table, f"Cause {cause}", "Events/N")
        assert counts["x", ""] == f"{(DATA.event == cause).sum()}/600"
        for name in ("stage", "treated", "hospital"):
            for level, own in DATA.groupby(name):
                assert counts[name, str(level)] == f"{(own.event == cause).sum()}/{len(own)}"
    for model, measure in [(cox, "csHR"), (fine_gray, "SHR")]:
        ratios = column(table, "Cause 1", f" {measure}")
        assert ratios["stage", "II"] == ratios["treated", "0"] == "Reference"
        assert numbers(ratios["stage", "III"]) == limits(model.summary(cause=1), "stage[T.III]")
        assert numbers(ratios["treated", "1"]) == limits(model.summary(cause=1), "treated")
    joint = cox.test_terms("stage").p_value[0]
    assert table["Cause 1: p"]["stage", ""] == f"{joint:.2f}"


@pytest.mark.parametrize("coding", ["contr.sum", "contr.helmert", "contr.poly"])
def test_any_coding_gives_each_level_against_the_first(coding):
    tables = [
        FineGray(cause=1, formula=formula).fit(DATA, Y).table().to_frame()
        for formula in ("x + stage", f"x + C(stage, {coding})")
    ]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("model", "roles"),
    [
        (CauseSpecificCox(), {}),
        (CauseSpecificCox(ties="breslow"), {"strata": "site", "offset": "w", "sample_weight": "w"}),
        (CauseSpecificCox(small_sample=True), {"cluster": np.arange(600) // 10}),
        (FineGray(cause=2), {"censoring_group": "sex"}),
        (FineGray(cause=2, censoring_formula="z"), {}),
    ],
    ids=lambda value: "".join(repr(value).split())[:40],
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_univariable_estimates_are_those_of_separate_fits_on_the_same_rows(model, roles):
    data = DATA.assign(x=DATA.x.where(DATA.index % 10 > 0))
    model.set_params(formula="x + I(x**2) + stage * sex + C(hospital)", missing="drop")
    table = cells(model.fit(data, Y, **roles).table(univariable=True, cause=2, style=FINE))
    found = column(table, "Univariable", "HR")
    assert found["stage × sex", "II × M"] == ""
    kept = data.x.notna().to_numpy()
    roles = {name: own if isinstance(own, str) else own[kept] for name, own in roles.items()}
    for formula, term, row in [
        ("x + I(x**2)", "x", ("x", "")),
        ("stage", "stage[T.III]", ("stage", "III")),
        ("C(hospital)", "hospital[T.4]", ("hospital", "4")),
    ]:
        alone = model.set_params(formula=formula).fit(data[kept], Y[kept], **roles)
        assert numbers(found[row]) == limits(alone.summary(cause=2), term)


def test_effects_that_change_with_time():
    options = {"cause": 1, "time_varying": {"stage": [3], "x": "log(t)"}}
    model = CauseSpecificCox(formula="x + stage + z", **options).fit(DATA, Y)
    table = cells(model.table(univariable=True, style=FINE))
    found = column(table, "Multivariable", "HR")
    assert numbers(found["x", "× log(t)"]) == limits(model.summary(), "x:log(t)")
    assert numbers(found["stage", "II, after time 3"]) == limits(
        model.summary(), "stage[T.II]:t(3, inf)"
    )
    alone = CauseSpecificCox(cause=1, formula="stage", time_varying={"stage": [3]}).fit(DATA, Y)
    shown = column(table, "Univariable", "HR")["stage", "III, time 0 to 3"]
    assert numbers(shown) == limits(alone.summary(), "stage[T.III]:t(0, 3]")


def test_steps_and_values_of_numbers():
    model = FineGray(cause=1, formula="cr(x, df=3) + z").fit(DATA, Y)
    assert cells(model.table()).index.tolist() == [("x (spline)", ""), ("z", "")]
    found = column(cells(model.table(per={"z": 2}, at={"x": [0, -1, 1]}, style=FINE)), "SHR")
    expected = model.contrast({"z": 2}).filter(like="SHR").iloc[0].tolist()
    assert numbers(found["z, per 2", ""]) == pytest.approx(expected, abs=1e-8)
    scores = model.predict({"x": [0.0, 1.0], "z": [1.0, 1.0]})
    assert found["x", "0"] == "Reference"
    assert numbers(found["x", "1"])[0] == pytest.approx(np.exp(scores[1] - scores[0]), abs=1e-8)


def test_models_of_different_rows_have_their_own_counts():
    crude = FineGray(cause=1, formula="sex").fit(DATA, Y)
    adjusted = FineGray(cause=1, formula="x + sex + stage").fit(DATA[:500], Y[:500])
    table = crude.table(adjusted, names=["Crude", "Adjusted"], terms="sex", p_values=False)
    titles = [
        f"Cause 1: {name}: {own}"
        for name in ("Crude", "Adjusted")
        for own in ("Events/N", "SHR (95% CI)")
    ]
    assert list(cells(table).columns) == titles
    assert "Adjusted is also adjusted for: x; stage." in table.notes


def test_counts_are_of_people():
    expected = column(
        cells(CauseSpecificCox(cause=1, formula="stage").fit(DATA, Y).table()), "Events"
    )
    halves = [DATA.assign(entry=0.0, time=DATA.time / 3, event=0), DATA.assign(entry=DATA.time / 2)]
    split = pd.concat(halves).reset_index()
    y = Outcome(split.time, split.event, entry=split.entry, subject=split["index"])
    model = CauseSpecificCox(cause=1, formula="stage")
    assert column(cells(model.fit(split, y).table()), "Events").equals(expected)
    assert column(cells(model.fit(DATA, Y, sample_weight="w").table()), "Events").equals(expected)
    model.set_params(weight_type="frequency").fit(DATA, Y, sample_weight=np.full(600, 2))
    doubled = column(cells(model.table()), "Events")["stage", "I"]
    assert numbers(doubled) == [2 * own for own in numbers(expected["stage", "I"])]


def test_a_separated_level_has_no_number():
    data = DATA.assign(stage=DATA.stage.mask((DATA.event == 0) & (DATA.index < 30), "IV"))
    with pytest.warns(ConvergenceWarning):
        model = CauseSpecificCox(cause=1, formula="stage").fit(data, Y)
    with pytest.warns(ConvergenceWarning):
        table = cells(model.table(univariable=True))
    assert table.loc["stage", "IV"].tolist()[1:] == ["NE"] * 4


def test_a_loaded_model_has_ratios_but_no_counts(tmp_path):
    model = FineGray(cause=1, formula="x + stage").fit(DATA, Y)
    model.save(tmp_path / "model.cuminc")
    loaded = cuminc.load(tmp_path / "model.cuminc")
    assert cells(loaded.table()).equals(cells(model.table()).iloc[:, 1:])
    with pytest.raises(InputError, match="univariable=True needs the rows"):
        loaded.table(univariable=True)


@pytest.mark.parametrize(
    ("others", "options", "message"),
    [
        ([cuminc.AalenJohansen().fit(Y)], {}, "others must be fitted FineGray"),
        ([], {"per": {"stage": 2}}, "per has 'stage', but can only name 'log\\(z\\)'"),
        ([], {"at": {"z": [1]}}, "must list the reference and then other values"),
        ([], {"at": {"z": [1, -1]}}, "at has -1.0 for 'z'"),
        ([], {"names": ["a", "b"]}, "names must list a different text for each model, 1 in all"),
        ([], {"terms": "age"}, "terms must be one of"),
    ],
)
def test_bad_options(others, options, message):
    with pytest.raises(InputError, match=message):
        FineGray(cause=1, formula="log(z) + stage").fit(DATA, Y).table(*others, **options)


def test_a_variable_in_several_terms_has_no_step_and_a_spline_is_not_extrapolated_silently():
    model = FineGray(cause=1, formula="z + I(z**2) + cr(x, df=3)").fit(DATA, Y)
    assert "The terms of z act together, so none is a ratio by itself." in model.table().notes
    with pytest.raises(InputError, match="'z' is in several terms"):
        model.table(per={"z": 2})
    with pytest.warns(cuminc.DataWarning, match="at has 9.0 for 'x', beyond the"):
        model.table(at={"x": [0, 1, 9]})
    with pytest.warns(cuminc.DataWarning, match="reference has 9 for 'x', beyond the"):
        model.hazard_ratios({"x": [0, 1]}, reference={"x": 9})
