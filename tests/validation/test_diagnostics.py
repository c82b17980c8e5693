import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, DataWarning, FineGray, InputError, Outcome, simulate
from tests.support import naive
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA


@pytest.mark.parametrize("case", reference("validation")["checks"], ids=case_id)
def test_residuals_and_the_proportionality_test_equal_survival(case):
    data = load(case["data"])
    y = outcome(data, case["design"])
    strata = "stratum" if case["design"] else None
    model = CauseSpecificCox(cause=1, formula="x1 + group + x3", ties=case["ties"]).fit(
        data, y, strata=strata
    )
    for transform, expected in case["tests"].items():
        assert_allclose(
            model.test_proportionality(data, y, transform=transform).statistic, expected, rtol=1e-7
        )
    for kind in ("martingale", "schoenfeld", "score", "dfbeta"):
        values = model.residuals(data, y, kind=kind)[(data.event == 1) | (kind != "schoenfeld")]
        assert_allclose(values[: len(case[kind])], case[kind], rtol=1e-6, atol=1e-10)
    if not case["design"]:
        assert model.score(data, y) == pytest.approx(case["concordance"])


def test_fine_gray_residuals_and_the_test_of_a_drifting_effect():
    data = load("tied")
    y = outcome(data, True)
    design = {"strata": "stratum", "censoring_group": "group"}
    model = FineGray(cause=1, formula="x1 + x2", censoring_ties="survival", ties="efron")

    def estimate(weight):
        return model.fit(data, y, sample_weight=weight, **design).coef_

    nudged = naive.nudged_influence(estimate, data.weight, np.minimum(data.index, 8))[:8]
    estimate(data.weight)
    assert_allclose(model.residuals(kind="dfbeta")[:8], nudged, rtol=1e-5)
    assert_allclose(data.weight @ np.nan_to_num(model.residuals(kind="schoenfeld")), 0, atol=1e-7)
    assert_allclose(np.bincount(data.stratum, data.weight * model.residuals()), 0, atol=1e-9)


def test_the_fine_gray_test_holds_its_level_and_has_power():
    rejected = []
    for seed in range(400):
        data = simulate.fine_gray(600, coefficients=[0.5], share=0.5, seed=seed)
        # Proportional cause-specific hazards are not proportional subdistribution hazards.
        other = simulate.cause_specific(600, coefficients=[[0.7], [1.2]], seed=seed)
        rejected.append(
            [
                FineGray(cause=1).fit(d.X, d.y).test_proportionality().p_value[0] < 0.05
                for d in (data, other)
            ]
        )
    level, power = np.mean(rejected, axis=0)
    assert 0.025 < level < 0.08
    assert power > 0.8


def test_the_plot_follows_an_effect_that_ends():
    random = np.random.default_rng(0)
    x = random.integers(2, size=20_000)
    exposure = random.exponential(size=20_000)
    early = 0.4 * np.exp(0.4 * x)
    y = Outcome(
        np.where(exposure < early, exposure / early, 1 + (exposure - early) / 0.4),
        np.ones(20_000),
        censored=None,
    )
    times, effects = CauseSpecificCox().fit(x, y).plot_proportionality().lines[0].get_data()
    assert_allclose(effects[times < 0.9], 0.4, atol=0.15)
    assert_allclose(effects[(times > 1.2) & (times < 6)], 0, atol=0.15)


def test_residuals_keep_the_users_rows():
    data = load("untied")
    data.loc[1, "x1"] = np.nan
    with pytest.warns(DataWarning, match="Dropped 1"):
        model = FineGray(cause=1, formula="x1", missing="drop").fit(
            data, outcome(data), data.index != 3
        )
    assert np.flatnonzero(np.isnan(model.residuals(data, outcome(data)))).tolist() == [1, 3]
    for other in ({"X": data.assign(x1=data.x3)}, {"y": outcome(load("tied"))}, {"X": data[:9]}):
        with pytest.raises(InputError, match="these differ"):
            model.residuals(**other)


@pytest.mark.parametrize("column", ["x1", "stamp"])
def test_a_changed_column_is_found_beside_one_that_is_far_from_0(column):
    data = load("untied")
    data["stamp"] = 1.7e9 + data.x3
    model = CauseSpecificCox(cause=1, formula="x1 + stamp").fit(data, outcome(data))
    assert_allclose(model.residuals(data.astype({"x1": np.float32})), model.residuals())
    data.loc[5, column] += data[column].std() / 10
    with pytest.raises(InputError, match="these differ"):
        model.residuals(data)
