"""Tests of linearity and of nested models, and the dose-response figure."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, FineGray, InputError, Outcome
from tests.support.effects import clipped_texts, patients
from tests.support.registries import censor, subdistribution

X, Y = patients()
X = X.assign(late=X.stage != "I", months=12 * X.age, site=X.index % 30, year=1950 + X.age)
X = X.assign(county=X.site // 3)


def fit(formula, strata=None, **options):
    return CauseSpecificCox(formula=formula, **{"cause": 1} | options).fit(X, Y, strata=strata)


def loaded(model, folder):
    model.save(folder / "model.cuminc")
    return cuminc.load(folder / "model.cuminc")


CUBIC = "age + I(age**2) + I(age**3)"
BENDS = ["I(age ** 2)", "I(age ** 3)"]


@pytest.mark.parametrize(
    ("formula", "scale", "plain", "terms"),
    [
        ("bs(age, df=3)", "age", CUBIC, BENDS),
        ("bs(age, df=4, include_intercept=True)", "age", CUBIC, BENDS),
        ("poly(age, 3)", "age", CUBIC, BENDS),
        ("poly(year, 3)", "year", CUBIC, BENDS),
        ("poly(age, 3, raw=True)", "age", CUBIC, BENDS),
        (CUBIC, "age", CUBIC, BENDS),
        ("bs(age, knots=[60], degree=1)", "age", "age + maximum(age, 60)", ["maximum(age, 60)"]),
        (
            "minimum(age, 60) + maximum(age, 60)",
            "age",
            "age + maximum(age, 60)",
            ["maximum(age, 60)"],
        ),
        (
            "bs(log(dose), degree=2)",
            "log(dose)",
            "log(dose) + I(log(dose)**2)",
            ["I(log(dose) ** 2)"],
        ),
        (
            "C(grade)",
            "grade",
            "grade + I(grade == 2) + I(grade == 3)",
            ["I(grade == 2)", "I(grade == 3)"],
        ),
        ("sex + sex:poly(age, 2)", "age", "(age + I(age**2)) * sex", [BENDS[0], f"{BENDS[0]}:sex"]),
    ],
)
def test_linearity_is_the_test_of_the_terms_that_bend(formula, scale, plain, terms, tmp_path):
    expected = fit(plain, variance="robust").test_terms(terms)
    model = fit(formula, variance="robust")
    for own in (model, loaded(model, tmp_path)):
        found = own.test_linearity(scale)
        assert_allclose(found[["statistic", "df"]], expected[["statistic", "df"]], rtol=1e-6)


def test_linearity_holds_at_all_times_or_not():
    both = {"age": [3], BENDS[0]: [3]}
    expected = fit("age + I(age**2)", time_varying=both).test_terms(BENDS[0])
    found = fit("poly(age, 2)", time_varying={"poly(age, 2)": [3]}).test_linearity("age")
    assert_allclose(found[["statistic", "df"]], expected[["statistic", "df"]])
    small = fit("age + I(age**2)", time_varying=both, small_sample=True)
    assert_allclose(small.test_linearity("age").p_value, small.test_terms(BENDS[0]).p_value)


@pytest.mark.filterwarnings("ignore:Censoring depends:cuminc.DataWarning")
def test_linearity_has_its_size():
    random = np.random.default_rng(1)
    p_values = []
    for _ in range(200):
        x = random.uniform(-1, 1, 600)
        y = Outcome(*censor(*subdistribution(random, 0.7 * x), random.uniform(0, 4, 600)))
        model = FineGray(cause=1, formula="cr(x, df=3)").fit({"x": x}, y)
        p_values.append(model.test_linearity("x").p_value[0])
    assert 0.02 <= np.mean(np.less(p_values, 0.05)) <= 0.09


@pytest.mark.parametrize(
    ("formula", "scale", "message"),
    [
        ("age", "age", "only a straight line"),
        ("log(dose)", "dose", "Add dose to the formula"),
        ("cr(log(dose), df=3)", "dose", r"Test 'log\(dose\)' instead"),
        ("stage", "stage", "labels and not numbers"),
        ("age + I(age * dose)", "age", "cannot be told apart"),
        ("age", "Age", "one of 'age', not 'Age'"),
    ],
)
def test_linearity_needs_a_line_and_a_curve(formula, scale, message):
    with pytest.raises(InputError, match=message):
        fit(formula).test_linearity(scale)


@pytest.mark.parametrize(
    ("larger", "smaller", "df", "by_formula"),
    [
        ("cr(age, df=4) + sex", "age + sex", 3, True),
        ("bs(age, df=5) * sex", "age * sex + I(age**2) + I(age**3)", 6, True),
        ("bs(log(dose), df=4)", "log(dose)", 3, True),
        ("bs(age, knots=[55, 65])", "bs(age, knots=[55])", 1, True),
        ("C(grade) + age", "grade", 3, True),
        ("C(stage, contr.sum) + age", "C(stage, reference='II')", 1, True),
        ("stage", "I(stage == 'I')", 1, True),
        ("stage + age", "late + months", 1, False),
        ("C(site) + age", "C(county) + age", 20, False),
    ],
)
def test_nested_models_are_known_by_what_they_span(larger, smaller, df, by_formula, tmp_path):
    larger = fit(larger)
    smaller = fit(smaller)
    table = larger.test_nested(smaller)
    assert table.df[0] == df
    assert_allclose(table.statistic, 2 * (larger.log_likelihood_ - smaller.log_likelihood_))
    if by_formula:
        assert loaded(larger, tmp_path).test_nested(loaded(smaller, tmp_path)).equals(table)
    else:
        with pytest.raises(InputError, match="by their formulas alone"):
            loaded(larger, tmp_path).test_nested(smaller)


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        ("cr(age, df=5)", "cr(age, df=3)"),
        ("cr(age, df=6)", "age + I(age**2)"),
        ("bs(dose, df=6)", "log(dose)"),
        ("late + age + sex", "stage"),
        ("cr(age, df=3)", "I(age > 60)"),
        ("cr(age, df=3) + sex", "age:sex"),
    ],
)
def test_models_that_are_not_nested_are_refused(larger, smaller, tmp_path):
    larger = fit(larger)
    smaller = fit(smaller)
    for pair in [(larger, smaller), (loaded(larger, tmp_path), loaded(smaller, tmp_path))]:
        with pytest.raises(InputError, match="must be a special case"):
            pair[0].test_nested(pair[1])


def test_nesting_looks_at_times_strata_and_values():
    def changing(*breaks):
        return fit("age", time_varying={"age": breaks})

    assert changing(2, 5).test_nested(changing(5)).df[0] == 1
    with pytest.raises(InputError, match="special case"):
        changing(2, 5).test_nested(changing(3))
    assert fit("age + dose", "late").test_nested(fit("I(age + late)", "late")).df[0] == 1
    with pytest.raises(InputError, match="fewer coefficients"):
        fit("age").test_nested(fit("age + sex"))
    line = CauseSpecificCox(cause=1, formula="age")
    with pytest.raises(InputError, match="special case"):
        fit("age + sex").test_nested(line.fit({"age": X.grade}, Y))
    backwards = line.fit(X[::-1], Y[::-1])
    assert fit("age + sex").test_nested(backwards).df[0] == 1
    assert fit("cr(age, df=3)").test_nested(backwards).df[0] == 2


def test_a_printed_model_names_its_ties_and_references():
    printed = repr(fit("sex + C(stage, reference='II') + C(grade, contr.sum)"))
    assert "model variance, Efron ties." in printed
    assert "Reference levels: sex = 'F', stage = 'II'." in printed
    assert "Reference" not in repr(fit("age + age:C(grade, contr.sum)"))


def legend_of(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "term",
    [
        "dose",
        "log(dose)",
        "bs(dose, df=5)",
        "cr(log(dose + 1), df=3)",
        "poly(dose, 2)",
        "scale(dose)",
    ],
)
def test_the_curve_is_the_hazard_ratios_over_the_bulk_of_the_values(term):
    model = fit(f"{term} + sex")
    ax = model.plot_effect("dose")
    doses, drawn = ax.lines[0].get_data()
    assert_allclose(
        doses[[0, -1]], np.quantile(X.dose, [0.01, 0.99], method="inverted_cdf"), rtol=1e-5
    )
    median = round(X.dose.median(), 1)
    assert legend_of(ax) == ["Cause 1", f"Reference: {median}"]
    expected = model.hazard_ratios({"dose": doses}, reference={"dose": median})
    assert_allclose(drawn, expected.csHR)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [expected.csHR_low.min(), expected.csHR_high.max()])
    assert ax.get_yscale() == "log"


@pytest.mark.parametrize(
    "formula", ["dose + I(dose > 0)", "bs(log1p(dose), degree=2)", "bs(dose, knots=[5])"]
)
def test_the_unexposed_are_at_exactly_zero(formula):
    rows = {"dose": X.dose.where(X.grade == 1, 0)}
    ax = CauseSpecificCox(cause=1, formula=formula).fit(rows, Y).plot_effect("dose")
    assert ax.get_xlim()[0] == 0
    assert legend_of(ax)[1] == "Reference: 0"


def test_each_cause_group_and_time_has_a_curve():
    model = fit("cr(age, df=3) * treated", cause=None)
    labels = {"treated": "Statin", ("treated", 1): "yes", ("cause", 1): "Stroke"}
    ax = model.plot_effect(
        "age", reference=60, between=(45, 80), labels=labels, p_value=True, style="jama"
    )
    assert legend_of(ax)[:3] == ["Stroke; Statin: 0", "Stroke; Statin: yes", "Cause 2; Statin: 0"]
    assert legend_of(ax)[5] == "Non-linearity, Stroke: p < .001"
    expected = model.hazard_ratios({"age": 80, "treated": 1}, reference={"age": 60}, cause=1)
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(expected.csHR[0])
    changing = fit("age * dose", time_varying={"age": [3]})
    ax = changing.plot_effect("age", given={"dose": 2}, times=[1, 5])
    assert legend_of(ax)[:2] == ["Cause 1; dose: 2; at time 1", "Cause 1; dose: 2; at time 5"]


def test_the_histogram_counts_the_rows(tmp_path):
    model = fit("bs(age, df=4)")
    for own, given in [(model, True), (loaded(model, tmp_path), X.age)]:
        heights, edges, _ = own.plot_effect("age", distribution=given).patches[0].get_data()
        counts = np.histogram(X.age, edges)[0]
        assert_allclose(heights / heights.max(), counts / counts.max())


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_long_labels_fit_a_narrow_column(layout):
    _, ax = plt.subplots(figsize=(3.5, 3), layout=layout)
    labels = {
        "age": "Age at the first diagnosis of colorectal cancer, in $ completed $ years",
        ("cause", 1): "Death from cardiovascular disease or from its treatment",
    }
    model = fit("cr(age, df=3)", cause=None)
    model.plot_effect("age", labels=labels, title=labels["age"], p_value=True, ax=ax)
    assert clipped_texts(ax) == []
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("sex", {}, "is a category"),
        ("age", {}, "depends on 'dose'. Pass one or more values"),
        ("grade", {"given": {"sex": "F"}}, "depends on no other variable"),
        ("grade", {"between": (3, 1)}, "a lower and a higher"),
        ("grade", {"reference": "low"}, "reference must be a number"),
        ("age", {"given": {"dose": list(range(9))}}, "9 curves"),
    ],
)
def test_what_cannot_be_drawn_is_refused(variable, options, message):
    with pytest.raises(InputError, match=message):
        fit("age * dose + sex + grade").plot_effect(variable, **options)
    assert plt.get_fignums() == []
