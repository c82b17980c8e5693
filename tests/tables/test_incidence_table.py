"""The table of incidence holds the numbers of summary, compare and Gray's test."""

import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import AalenJohansen, AdjustedIncidence, DataWarning, InputError, Outcome
from tests.support.people import outcome_of, people
from tests.support.tables import cells, numbers

LIMITS = ["estimate", "conf_low", "conf_high"]
DATA = people()
Y = outcome_of(DATA)


@pytest.mark.parametrize(
    "fit",
    [
        AalenJohansen(conf_level=0.9).fit(Y, DATA.stage),
        AalenJohansen().fit(Y, DATA.stage, sample_weight=DATA.w),
        cuminc.StandardizedIncidence().fit(Y, group=DATA.stage, strata=DATA.sex),
        cuminc.CensoringWeightedIncidence().fit(DATA[["x"]], Y, group=DATA.stage),
        AdjustedIncidence(cause=2, formula="x").fit(DATA, Y, "stage"),
    ],
    ids=lambda fit: type(fit).__name__,
)
def test_risks_counts_and_contrasts(fit):
    table = cells(fit.table([6, 3], cause=2, contrast=["difference", "ratio"], reference="II"))
    found = table.loc["Cause 2"].map(numbers)
    for column, time in enumerate([6, 3], 2):
        assert table.columns[column].endswith(f"Time {time}")
        for row in fit.summary(time, cause=2).itertuples():
            own = DATA[DATA.stage == row.group]
            assert found.loc[row.group].iloc[:2].tolist() == [[len(own)], [(own.event == 2).sum()]]
            expected = [100 * getattr(row, name) for name in LIMITS]
            assert_allclose(found.loc[row.group].iloc[column], expected, atol=0.05)
        for row in fit.compare(
            time, cause=2, reference="II", contrast=["difference", "ratio"]
        ).itertuples():
            scale, margin = (100, 0.05) if row.contrast == "difference" else (1, 0.005)
            shown = found.loc[f"{row.contrast.title()}, {row.group} vs II"].iloc[column]
            assert_allclose(shown, [scale * getattr(row, name) for name in LIMITS], atol=margin)


def test_grays_test_is_among_the_listed_groups():
    curves = AalenJohansen().fit(Y, DATA.stage)
    two = DATA[DATA.stage != "II"]
    expected = cuminc.gray_test(outcome_of(two), two.stage).p_value
    table = cells(curves.table(5, group=["III", "I"]))
    assert [table.p[f"Cause {cause}", ""] for cause in (1, 2)] == [f"{p:.2f}" for p in expected]
    assert "p" not in cells(curves.table(5, gray=False))
    with pytest.raises(InputError, match="Gray's test compares the crude curves"):
        AdjustedIncidence(cause=1, formula="x").fit(DATA, Y, "sex").table(5, gray=True)


def test_a_number_needed_says_which_way():
    y = Outcome([1, 1, 2, 3, 1, 2, 3, 3] * 25, [1, 1, 2, 0, 1, 2, 0, 0] * 25)
    curves = AalenJohansen().fit(y, group=(["control"] * 4 + ["treated"] * 4) * 25)
    for harmful, way in [(True, "benefit"), (False, "harm")]:
        table = curves.table(2, cause=1, contrast="nnt", harmful=harmful, gray=False)
        assert table.to_frame().iloc[-1, 4].startswith(f"4.0 to {way} (2.6 to 8.4)")


def test_n_counts_a_subject_once_across_gaps_and_splits():
    y = Outcome(
        [2, 5, 9, 4, 6, 8], [0, 0, 1, 0, 2, 0], entry=[0, 3, 5, 0, 4, 0], subject=[1, 1, 1, 2, 2, 3]
    )
    assert cells(AalenJohansen().fit(y).table(7)).N.tolist() == ["3", "3"]


def test_loaded_and_scanned_curves_give_the_same_table(tmp_path):
    curves = AalenJohansen().fit(Y, DATA.sex)
    curves.save(tmp_path / "curves.cuminc")
    DATA.to_parquet(tmp_path / "rows.parquet")
    scanned = cuminc.scan_parquet(tmp_path / "rows.parquet", time="time", event="event")
    expected = curves.table([1, 5], time_unit="years")
    assert expected.to_frame().columns[0] == "sex"
    assert expected.to_frame().columns[4].endswith(": 1 year")
    for other in (cuminc.load(tmp_path / "curves.cuminc"), AalenJohansen().fit(scanned, "sex")):
        assert repr(other.table([1, 5], time_unit="years")) == repr(expected)


def test_a_time_past_follow_up_is_marked_and_warned_of_once():
    curves = AalenJohansen().fit(Y.truncate(5))
    with pytest.warns(DataWarning, match="past the last follow-up") as caught:
        table = curves.table([2, 9])
    assert len(caught) == 1
    assert table.to_frame().iloc[:, -1].tolist() == ["NE", "NE"]
    assert "NE, not estimable." in table.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"contrast": "ratio", "group": "F"}, "contrast needs two or more groups"),
        ({"reference": "F"}, "reference applies to a contrast"),
        ({"time_unit": 3}, "time_unit must be a word"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        AalenJohansen().fit(Y, DATA.sex).table(5, **options)
