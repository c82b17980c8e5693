"""No small count is shown, or follows from those that are."""

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.optimize import linprog

from cuminc import AalenJohansen, CauseSpecificCox, Outcome, cohort_table
from cuminc._display.masking import withheld
from tests.support.people import outcome_of, people
from tests.support.tables import cells


@pytest.mark.parametrize("seed", range(40))
def test_each_small_count_could_as_well_reach_the_threshold(seed):
    random = np.random.default_rng(seed)
    shape = (random.integers(2, 6), random.integers(1, 5))
    counts = random.poisson(np.exp(random.normal(2, 1.3, shape))).astype(float)
    counts[0] += np.maximum(5 - counts.sum(axis=0), 0)
    hidden = withheld(counts, 5)
    each = np.eye(counts.size).reshape(*shape, -1)
    known = np.vstack([each[~hidden.cells], each.sum(axis=1)[~hidden.totals], each.sum(axis=0)])
    assert hidden.cells[counts < 5].all()
    for cell in [*each.reshape(counts.size, -1), *each.sum(axis=1)]:
        if (count := cell @ counts.ravel()) < 5:
            assert (
                -linprog(-cell, A_eq=known, b_eq=known @ counts.ravel()).fun
                >= (5 if count else 1) - 1e-9
            )


def test_it_withholds_no_more_than_a_rectangle():
    hidden = withheld(np.array([[2.0, 30, 90], [20, 25, 80], [70, 60, 50]]), 5)
    assert hidden.cells.tolist() == [[True, True, False], [True, True, False], [False] * 3]
    assert not hidden.totals.any()


def test_the_cohort_table_withholds_what_follows_from_a_count():
    data = people()
    rare = data.index.isin(data.index[data.sex == "F"][:3]) | data.index.isin(
        data.index[data.sex == "M"][:9]
    )
    data = data.assign(stage=data.stage.mask(rare, "IV"), event=data.event.mask(rare, 3))
    table = cohort_table(data, outcome_of(data), "sex", mask_below=5)
    found = cells(table)
    assert found.loc["stage, n (%)", "IV"].tolist() == ["12 (3.0)", "*", "*", ""]
    assert (found.loc["stage, n (%)", "sex: F"] == "*").sum() == 2
    assert found.SMD["stage, n (%)", ""] == "*"
    assert found["sex: F"]["Rate per 1,000 units of person-time", "Cause 3"] == "*"
    assert table.notes[-1].startswith("* Withheld")


def test_the_table_of_ratios_withholds_a_second_level():
    data = people()
    rows = [*data.index[data.event == 1][:2], *data.index[data.event != 1][:20]]
    data.loc[rows, "stage"] = "IV"
    model = CauseSpecificCox(cause=1, formula="stage").fit(data, outcome_of(data))
    counts = cells(model.table(mask_below=5)).iloc[:, 0]["stage"]
    assert counts["IV"] == "*"
    assert (counts == "*").sum() == 2


def test_a_risk_is_withheld_with_its_events():
    y = Outcome([1] * 2 + [3] * 30 + [4] * 30 + [9] * 138, [1] * 62 + [0] * 138)
    row = AalenJohansen().fit(y).table([2, 3.5], mask_below=5).to_frame().iloc[0]
    assert row.tolist()[2:5] == ["200", "62", "*"]
    assert row.iloc[5].startswith("16.0")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_the_few_rows_that_a_model_drops_do_not_show():
    data = people()
    data.loc[:2, "x"] = np.nan
    y = outcome_of(data)
    crude, adjusted = (
        CauseSpecificCox(cause=1, formula=formula, missing="drop").fit(data, y)
        for formula in ("sex", "sex + x")
    )
    table = crude.table(adjusted, mask_below=5)
    assert set(cells(table)["Cause 1: Model 2: Events/N"]) == {"", "*"}
    assert not any("3" in note for note in table.notes)
    figure = crude.plot(adjusted, counts=True, mask_below=5).figure
    assert not any("/397" in text.get_text() for text in figure.findobj(Text))


@pytest.mark.filterwarnings("ignore::cuminc.CumincWarning")
def test_a_rare_cause_costs_a_common_one_none_of_its_counts():
    data = people()
    data.loc[:2, "event"] = 3
    table = cells(CauseSpecificCox(formula="sex").fit(data, outcome_of(data)).table(mask_below=5))
    assert "*" not in table["Cause 1: Events/N"].tolist()
    assert set(table["Cause 3: Events/N"]) == {"", "*"}
