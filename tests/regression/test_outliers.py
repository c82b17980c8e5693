"""The warning of a value that makes a fit with a function of time very slow."""

import warnings

import numpy as np
import pandas as pd
import pytest

from cuminc import CauseSpecificCox, DataWarning, FineGray, Outcome, scan_parquet, simulate
from cuminc._blocks import sampling

DRAWN = simulate.cause_specific(2000, coefficients=[[0.2, 0.1], [0.1, 0.1]], seed=1)
DATA = pd.DataFrame(
    {"time": DRAWN.time, "event": DRAWN.event, "bmi": 27 + 4 * DRAWN.X[:, 0], "x": DRAWN.X[:, 1]}
).sort_values("time", ignore_index=True)
Y = Outcome(DATA.time, DATA.event)
CENSORED = DATA.index[DATA.event == 0]
EVENTS = DATA.index[DATA.event == 1]
COMPETING = DATA.index[DATA.event == 2]
LOG_TIME = {"cause": 1, "formula": "bmi + x", "time_varying": {"bmi": np.log}}


def with_value(rows, value):
    return DATA.assign(bmi=DATA.bmi.mask(DATA.index.isin(rows), value))


@pytest.mark.parametrize("kind", [CauseSpecificCox, FineGray])
@pytest.mark.parametrize(("value", "shown"), [(1e7, "10,000,000"), (-99999, "-99,999")])
@pytest.mark.parametrize("rows", [CENSORED[:3], EVENTS[100:101]], ids=["censored", "event"])
def test_a_placeholder_is_named(kind, value, shown, rows):
    # As an error, the warning ends the fit before its slow part.
    with pytest.raises(DataWarning, match=f"'bmi' has the value {shown}, .* many times slower"):
        kind(**LOG_TIME).fit(with_value(rows, value), Y)


@pytest.mark.parametrize(
    "data",
    [
        with_value(CENSORED[:1], 999),
        with_value(DATA.index[::20], 1e7),
        with_value([EVENTS[100], CENSORED[-1]], 1e7),
        DATA.assign(bmi=np.exp(2 * DRAWN.X[:, 0])),
        DATA.assign(bmi=1e7 * (DATA.index % 100 == 0)),
        DATA.assign(x=DATA.x.mask(DATA.index == EVENTS[0], 1e5)),
    ],
    ids=["near", "many", "at risk together", "skewed", "rare", "constant effect"],
)
def test_a_quick_fit_has_no_such_warning(data):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        CauseSpecificCox(**LOG_TIME).fit(data, Y)
    assert not [own for own in caught if "slower" in str(own.message)]


def test_fine_gray_keeps_an_outlier_at_risk_after_a_competing_event():
    data = with_value([COMPETING[0], EVENTS[100]], 1e7)
    assert FineGray(**LOG_TIME).fit(data, Y).converged_
    with pytest.raises(DataWarning, match="slower"):
        CauseSpecificCox(**LOG_TIME).fit(data, Y)


@pytest.mark.parametrize("sample", [500, 5000], ids=["not sampled", "sampled"])
def test_a_scan_names_it_too(sample, tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", sample)
    with_value(CENSORED[:1], 1e7).to_parquet(tmp_path / "rows.parquet")
    cohort = scan_parquet(tmp_path / "rows.parquet", time="time", event="event")
    with pytest.raises(DataWarning, match="'bmi' has the value 10,000,000"):
        CauseSpecificCox(**LOG_TIME).fit(cohort)
