"""Pooled curves against pooling each quantity by itself."""

import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats

from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    DataWarning,
    InputError,
    StandardizedIncidence,
    pool,
)
from tests.support.imputations import imputations, rubin
from tests.support.people import outcome_of, people
from tests.support.tables import cells, numbers

DATA = people(900)
Y = outcome_of(DATA)
IMPUTED = imputations(DATA, ["x", "stage", "sex"])
FITS = {
    "crude": lambda own: AalenJohansen(conf_type="plain").fit(Y, own.stage),
    "standardised": lambda own: StandardizedIncidence(conf_type="plain").fit(
        Y, group=own.stage, strata=own.sex
    ),
    "adjusted": lambda own: AdjustedIncidence(cause=1, formula="x", conf_type="plain").fit(
        own, Y, "stage"
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_risks_differences_and_time_lost(kind):
    fits = [FITS[kind](own) for own in IMPUTED]
    pooled = pool(fits)
    for ask in (
        lambda fit: fit.summary([6, 3], cause=1),
        lambda fit: fit.compare([6, 3], cause=1, contrast="difference", reference="II"),
        lambda fit: fit.time_lost(6, cause=1),
    ):
        estimate, std_error, df = rubin([ask(fit) for fit in fits])
        found = ask(pooled)
        assert_allclose(
            [found.estimate, found.std_error, found.df], [estimate, std_error, df], rtol=1e-8
        )
        assert_allclose(found.conf_low, estimate - stats.t.ppf(0.975, df) * std_error, rtol=1e-8)
    assert_allclose(
        pooled.predict_cif([6, 3], cause=1, group="I"), pooled.summary([6, 3], cause=1).estimate[:2]
    )


def test_a_ratio_is_close_to_its_pooled_logarithm():
    fits = [FITS["adjusted"](own) for own in IMPUTED]
    tables = [fit.compare(6, contrast="ratio") for fit in fits]
    logs = [
        own.assign(estimate=np.log(own.estimate), std_error=own.std_error / own.estimate)
        for own in tables
    ]
    estimate, std_error, df = rubin(logs)
    found = pool(fits).compare(6, contrast="ratio")
    assert_allclose(np.log(found.estimate), estimate, atol=0.005)
    assert_allclose(found.std_error / found.estimate, std_error, rtol=0.02)
    assert_allclose(found.df, df, rtol=0.15)


def test_the_joint_test_of_two_groups_is_that_of_their_difference_and_ignores_their_order():
    pooled = pool([AalenJohansen().fit(Y, own.sex) for own in IMPUTED])
    assert_allclose(
        pooled.test_groups([3, 6]).p_value, pooled.compare([3, 6], contrast="difference").p_value
    )
    first, second = (
        pool([AalenJohansen().fit(Y, own.stage.replace("I", name)) for own in IMPUTED]).test_groups(
            6
        )
        for name in ("A", "Z")
    )
    assert_allclose(first.iloc[:, 2:], second.iloc[:, 2:])
    assert first.df.tolist() == [2, 2]


def test_counts_are_means_and_the_figure_has_every_step():
    pooled = pool([AalenJohansen().fit(Y, own.stage) for own in IMPUTED])
    size = round(np.mean([(own.stage == "II").sum() for own in IMPUTED]))
    assert pooled.risk_table(0, cause=1, group="II").n_at_risk[0] == size
    assert abs(numbers(cells(pooled.table(5)).N["Cause 1", "II"])[0] - size) <= 1
    figure = pooled.plot(cause=1, group="II", times=[0, 5], risk_table="at_risk").figure
    assert str(size) in [text.get_text() for text in figure.findobj(Text)]
    x, y = pooled.plot(cause=1, group="II", risk_table=False).lines[0].get_data()
    times = np.linspace(0.5, 10, 50)
    drawn = y[np.searchsorted(x, times, side="right") - 1]
    assert_allclose(drawn, pooled.predict_cif(times, cause=1, group="II"), atol=0.003)


def test_a_warning_comes_once_for_all_imputations():
    pooled = pool([AalenJohansen().fit(Y.truncate(5), own.stage) for own in IMPUTED])
    with pytest.warns(DataWarning, match="past the last follow-up") as caught:
        assert pooled.summary(9).estimate.isna().all()
    assert len(caught) == 1


def test_groups_must_be_the_same():
    with pytest.raises(InputError, match=r"fits\[1\] has the groups 'F', 'M'"):
        pool([AalenJohansen().fit(Y, DATA.stage), AalenJohansen().fit(Y, DATA.sex)])


def test_other_outcomes_or_variables_get_a_warning():
    with pytest.warns(DataWarning, match="Follow-up ends at different times"):
        pool([AalenJohansen().fit(Y), AalenJohansen().fit(Y.truncate(2))])
    with pytest.warns(DataWarning, match="columns with different names: 'x', 'z'"):
        pool([AalenJohansen().fit(Y, DATA.x > 0), AalenJohansen().fit(Y, DATA.z > 3)])
