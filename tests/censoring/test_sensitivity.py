import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    DataWarning,
    InputError,
    Outcome,
    censoring_sensitivity,
    plot_censoring_sensitivity,
)
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, load, outcome
from tests.support.registries import censor, constant_hazards

pytestmark = ROUGH_DATA
DATA = load("tied")
Y = outcome(DATA)


def test_the_ends_are_the_bounds_and_one_is_aalen_johansen():
    table = censoring_sensitivity(Y, 6, cause=1).set_index("factor")
    seen = (DATA.event == 1) & (DATA.time <= 6)
    either = seen | ((DATA.event == 0) & (DATA.time < 6))
    bounds = np.array([seen.mean(), either.mean()])
    assert_allclose(table.estimate[[0, np.inf]], bounds, rtol=1e-12)
    assert_allclose(
        table.std_error[[0, np.inf]], np.sqrt(bounds * (1 - bounds) / len(Y)), rtol=1e-9
    )
    assert table.estimate.is_monotonic_increasing
    columns = ["estimate", "std_error", "conf_low", "conf_high"]
    crude = AalenJohansen(variance="robust").fit(Y).summary(6, cause=1)
    assert_allclose(
        table.loc[1, columns].astype(float), crude.loc[0, columns].astype(float), rtol=1e-9
    )


@pytest.mark.parametrize("factor", [0.5, 3])
def test_the_right_factor_recovers_the_true_risk(factor):
    random = np.random.default_rng(0)
    n = 200_000
    lost = random.exponential(4, n)
    closing = random.uniform(2, 12, n)
    time, event = constant_hazards(random, np.full(n, 0.1), 0.1)
    later, later_event = constant_hazards(random, np.full(n, 0.1 * factor), 0.1)
    truth = np.mean(
        np.where(time < lost, (event == 1) & (time <= 5), (later_event == 1) & (lost + later <= 5))
    )
    y = Outcome(*censor(time, event, np.minimum(lost, closing)))
    row = censoring_sensitivity(y, 5, cause=1, factors=[factor], closing_time=closing).iloc[0]
    assert row.estimate == pytest.approx(truth, abs=3 * row.std_error)


@pytest.mark.parametrize("entry", [False, True])
def test_standard_errors_are_those_of_nudged_weights(entry):
    options = {
        "group": DATA.x2,
        "cluster": DATA.cluster,
        "closing_time": DATA.time + DATA.stratum % 2,
    }

    def table(weight):
        return censoring_sensitivity(
            outcome(DATA, entry), [3, 6.5], cause=1, sample_weight=np.asarray(weight), **options
        )

    nudged = naive.nudged_std_error(
        lambda weight: table(weight).estimate, DATA.weight, DATA.cluster
    )
    assert_allclose(table(DATA.weight).std_error, nudged, rtol=1e-6)


def test_differences_pair_every_factor_with_every_other():
    table = censoring_sensitivity(
        Y, 6, cause=1, group=DATA.group, factors=[0, 1, np.inf], reference="b"
    )
    risks = table.query("contrast == 'risk'").set_index(["group", "factor"]).estimate
    differences = table.query("contrast == 'difference'").set_index(
        ["group", "factor", "reference_factor"]
    )
    assert len(differences) == 2 * 3 * 3
    assert differences.estimate["c", np.inf, 0] == pytest.approx(risks["c", np.inf] - risks["b", 0])
    crude = AalenJohansen(variance="robust").fit(Y, DATA.group)
    expected = crude.compare(6, cause=1, reference="b", contrast="difference").p_value
    assert_allclose(differences.p_value[:, 1, 1], expected, rtol=1e-8)


def test_figures():
    table = censoring_sensitivity(Y, 6, cause=1, group=DATA.x2)
    lines = plot_censoring_sensitivity(table).lines
    assert_allclose(lines[0].get_ydata(), table.query("reference_factor == 0").estimate)
    ax = plot_censoring_sensitivity(table, contrast="risk")
    assert_allclose(
        ax.lines[1].get_ydata(), table.query("contrast == 'risk' and group == 1").estimate
    )
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["0", "0.5", "1", "2", "∞"]
    with pytest.raises(InputError, match="several horizons"):
        plot_censoring_sensitivity(censoring_sensitivity(Y, [3, 6], cause=1))


def test_bad_input_and_horizons_past_follow_up():
    for factors in ([-1], [np.nan], [], [1, 1], "2"):
        with pytest.raises(InputError, match="factors must be"):
            censoring_sensitivity(Y, 6, cause=1, factors=factors)
    with pytest.raises(InputError, match="at most 20"):
        censoring_sensitivity(Y, 6, cause=1, group=DATA.index % 50)
    with pytest.warns(DataWarning, match="past the last follow-up"):
        assert censoring_sensitivity(Y, [6, 99], cause=1, factors=2).estimate.isna().tolist() == [
            False,
            True,
        ]
