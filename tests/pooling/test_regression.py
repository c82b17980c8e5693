"""Pooled regressions against R's mice, and against pooling each quantity by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import cuminc
from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, NumberFormat, Outcome, pool
from tests.support import datasets
from tests.support.imputations import imputations, rubin
from tests.support.people import outcome_of, people
from tests.support.tables import cells, numbers

DATA = people()
Y = outcome_of(DATA)
IMPUTED = imputations(DATA, ["x", "stage"])


def test_against_mice():
    expected = datasets.reference("pooling")
    data = datasets.load("bmt")
    model = {"cause": 1, "formula": "x1 + x2 + C(group)"}
    y = datasets.outcome(data)
    pooled = pool(
        CauseSpecificCox(**model).fit(own, y) for own in imputations(data, ["x1", "group"])
    )
    for name in ("estimate", "std_error", "df", "p_value", "fmi", "conf_low"):
        assert_allclose(pooled.summary()[name], expected[name], rtol=1e-7, err_msg=name)
    tests = pooled.test_terms().set_index("term")
    assert_allclose(
        tests.loc["group"].iloc[1:].astype(float), list(expected["group"].values()), rtol=1e-7
    )
    assert_allclose(tests.p_value[:2], expected["p_value"][:2], rtol=1e-7)


def test_a_contrast_is_pooled_as_a_quantity_of_its_own():
    fits = [FineGray(cause=1, formula="x + stage").fit(own, Y) for own in IMPUTED]
    weights = {"stage[T.III]": 1, "stage[T.II]": -1, "x": 0.5}
    estimate, std_error, df = rubin([fit.contrast(weights) for fit in fits], fits[0].n_events_ - 3)
    found = pool(fits).contrast(weights)
    assert_allclose(
        [found.estimate, found.std_error, found.df], [estimate, std_error, df], rtol=1e-10
    )
    assert_allclose(found.conf_high, estimate + stats.t.ppf(0.975, df) * std_error, rtol=1e-10)


def test_the_table_has_mean_counts_pooled_univariable_fits_and_the_joint_test():
    def pooled(formula):
        return pool([CauseSpecificCox(cause=1, formula=formula).fit(own, Y) for own in IMPUTED])

    full = pooled("x + stage")
    table = full.table(univariable=True, style=NumberFormat(ratio_decimals=8))
    counts, alone, _, together, _ = map(numbers, cells(table).loc["stage", "II"])
    assert counts[1] == round(np.mean([(own.stage == "II").sum() for own in IMPUTED]))
    for shown, model in [(alone, pooled("stage")), (together, full)]:
        assert_allclose(
            shown, model.summary().set_index("term").filter(like="HR").loc["stage[T.II]"], atol=1e-8
        )
    assert cells(table).iloc[:, -1]["stage", ""] == f"{full.test_terms('stage').p_value[0]:.2f}"
    assert "5 imputations pooled by Rubin's rules" in table.notes[0]
    plain = CauseSpecificCox(cause=1, formula="x + stage").fit(DATA, Y)
    assert len(cells(plain.table(full, names=["Complete", "Imputed"])).columns) == 6


def test_a_spline_of_an_imputed_variable_needs_fixed_knots():
    with pytest.raises(InputError, match="has other knots, bounds or scales"):
        pool([FineGray(cause=1, formula="cr(x, df=3)").fit(own, Y) for own in IMPUTED])
    for formula in (
        "cr(x, knots=[0], lower_bound=-4, upper_bound=4, constraints=None)",
        "x + bs(z, df=4)",
    ):
        fits = [FineGray(cause=1, formula=formula).fit(own, Y) for own in IMPUTED]
        assert_allclose(pool(fits).coef_, np.mean([fit.coef_ for fit in fits], axis=0))


def test_identical_imputations_get_a_warning():
    with pytest.warns(DataWarning, match="All the fits have the same coefficients"):
        pool([FineGray(cause=1, formula="x").fit(DATA, Y) for _ in range(3)])


def test_refitting_an_estimator_later_leaves_the_pooled_result_alone():
    fits = [FineGray(cause=1, formula="x").fit(own, Y) for own in IMPUTED]
    pooled = pool(fits)
    before = pooled.methods(), repr(pooled.table())
    fits[0].set_params(formula="z", ties="efron").fit(DATA, Y)
    assert (pooled.methods(), repr(pooled.table())) == before


def fit(data=IMPUTED[0], **options):
    return FineGray(**{"cause": 1, "formula": "x + stage"} | options).fit(data, Y)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (fit, "fits must be a list"),
        (lambda: [fit()], "fits has 1 fit"),
        (lambda: [fit()] * 2, "the same estimator more than once"),
        (lambda: [fit(), fit(cause=2)], "differ in 'cause': 2 against 1"),
        (lambda: [fit(), cuminc.AalenJohansen().fit(Y)], "differ in 'class'"),
        (lambda: [fit(), fit().summary()], r"fits\[1\] is a DataFrame"),
        (
            lambda: [fit(), fit(DATA.replace({"stage": {"III": "II"}}))],
            r"the terms 'stage\[T.III\]'",
        ),
        (lambda: [fit(), fit(DATA.replace({"stage": {"I": "0I"}}))], "different levels"),
        (lambda: [fit(), fit().fit(DATA, Y, strata="sex")], "differ in their strata"),
    ],
)
def test_what_cannot_be_pooled(make, message):
    with pytest.raises(InputError, match=message):
        pool(make())


def test_imputation_predictors_against_mice_and_the_definition():
    data = datasets.load("untied")
    found = datasets.outcome(data).imputation_predictors()
    assert_allclose(found.hazard_1[:20], datasets.reference("pooling")["hazard"], rtol=1e-10)

    data = datasets.load("tied").set_axis(np.arange(len(data))[::-1])
    y = Outcome(data.time.mask(data.index == 3), data.event, entry=data.entry, missing="drop")
    found = y.imputation_predictors()
    assert found.index.equals(data.index)
    assert found.loc[3].isna().all()
    data = data.drop(3)
    times = np.unique(data.time)[:, None]
    at_risk = (data.entry.to_numpy() < times) & (times <= data.time.to_numpy())
    for cause in (1, 2):
        events = ((data.time.to_numpy() == times) & (data.event == cause).to_numpy()).sum(axis=1)
        assert_allclose(
            found[f"hazard_{cause}"].drop(3), events / at_risk.sum(axis=1) @ at_risk, atol=1e-12
        )
        assert found[f"event_{cause}"].drop(3).eq(data.event == cause).all()


def test_a_pooled_curve_has_ratios_a_test_of_linearity_and_a_figure():
    fits = [FineGray(cause=1, formula="x + z + I(z**2)").fit(own, Y) for own in IMPUTED]
    pooled = pool(fits)
    rows = {"X": {"z": [2, 4]}, "reference": {"z": 3}}
    estimate, std_error, df = rubin(
        [fit.hazard_ratios(**rows) for fit in fits], fits[0].n_events_ - 3
    )
    found = pooled.hazard_ratios(**rows)
    assert_allclose(
        [found.estimate, found.std_error, found.df], [estimate, std_error, df], rtol=1e-9
    )
    assert pooled.test_linearity("z").p_value[0] == pytest.approx(pooled.summary().p_value[2])
    assert pooled.plot_effect("z", between=(1, 5)).lines
    assert "5 imputations" in repr(pooled)
