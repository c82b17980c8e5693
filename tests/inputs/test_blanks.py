"""A blank cause means alive, and empty text means missing. Following our advice gives the right risk."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import AalenJohansen, DataWarning, FineGray, Histories, InputError, Outcome, metrics
from tests.support.people import outcome_of, people
from tests.support.registries import said

DATA = people()
Y = outcome_of(DATA)
#: Of 16 people, 4 die of cancer and 5 of something else. The other 7 are followed for longer.
TIME = np.r_[1:10, np.full(7, 10)]
CAUSE = ["cancer"] * 4 + ["other"] * 5
BLANKS = {
    "None": CAUSE + [None] * 7,
    "NaN": CAUSE + [np.nan] * 7,
    "empty": CAUSE + [""] * 7,
    "mixed": CAUSE + ["", " ", None, np.nan, pd.NA, "  ", ""],
    "bytes": [cause.encode() for cause in CAUSE] + [b""] * 7,
    "string": pd.array(CAUSE + [None] * 7, dtype="string"),
    "category": pd.Categorical(CAUSE + [None] * 7),
    "empty category": pd.Categorical(CAUSE + [""] * 7),
    "polars": pl.Series(CAUSE + [None] * 7),
    "enum": pl.Series(CAUSE + [None] * 7, dtype=pl.Enum(["other", "cancer"])),
    "arrow": pa.array(CAUSE + [None] * 7).dictionary_encode(),
}


def risk(y, cause="cancer", **options):
    return AalenJohansen(**options).fit(y).predict_cif(9, cause=cause)[0]


@pytest.mark.parametrize("event", BLANKS.values(), ids=BLANKS)
def test_a_blank_can_mean_censored_and_every_other_reading_says_so(event):
    for censored in (np.nan, pd.NA, [None]):
        for missing in ("raise", "drop"):
            assert risk(Outcome(TIME, event, censored=censored, missing=missing)) == pytest.approx(
                0.25
            )
    for options in (
        {},
        {"missing": "drop"},
        {"censored": None},
        {"censored": None, "missing": "drop"},
    ):
        try:
            advice = said(Outcome, TIME, event, **options)[1]
        except InputError as error:
            advice = str(error)
        assert "censored=np.nan" in advice, options


def test_numbers_and_labels_beside_blanks():
    codes = np.r_[[1] * 4, [10] * 3, [2] * 2, [np.nan] * 7]
    for event in (codes, pd.array(codes, dtype="Int64"), np.ma.masked_invalid(codes)):
        y = Outcome(TIME, event, censored=np.nan)
        assert y.causes == (1, 2, 10)
        assert risk(y, 1) == pytest.approx(0.25)
    with pytest.warns(
        DataWarning, match="7 rows without an event would be dropped.*censored=np.nan"
    ):
        Outcome(TIME, codes, missing="drop")
    assert risk(
        Outcome(TIME, CAUSE + ["left"] + [None] * 6, censored=["left", np.nan])
    ) == pytest.approx(0.25)
    assert risk(Outcome(TIME, BLANKS["empty"], censored="")) == pytest.approx(0.25)
    with pytest.raises(InputError, match="Are time and event swapped"):
        Outcome([1, 2, 3], [0.5, np.nan, 1], censored=np.nan)
    with pytest.warns(DataWarning, match="Nobody is censored: no event is nan"):
        Outcome([1, 2], ["a", "b"], censored=np.nan)


def test_dropping_blank_events_beside_some_censoring_names_the_other_reading():
    y = Outcome(TIME, CAUSE + ["left"] + [None] * 6, censored="left", missing="drop")
    with pytest.warns(DataWarning, match="event is blank in 6 rows.*censored=np.nan"):
        risk(y)


def test_a_blank_time_or_date_of_a_survivor_is_not_to_be_dropped():
    with pytest.raises(InputError, match="Those without an event need one too"):
        Outcome([1, np.nan], [1, 0])
    with pytest.raises(InputError, match="Those without an event need one too"):
        Outcome.from_event_times({"death": [1, np.nan]}, end=[1, np.nan])
    died = ["2001-01-01"] * 4 + ["2002-01-01"] * 5 + [""] * 7
    with pytest.raises(InputError, match="pass that date as end="):
        Outcome.from_dates("2000-01-01", died, BLANKS["empty"], censored=np.nan)
    y = Outcome.from_dates("2000-01-01", died, BLANKS["empty"], censored=np.nan, end="2010-12-31")
    assert risk(y) == pytest.approx(0.25)


def test_blank_moves_of_histories():
    stays = (range(16), np.zeros(16), TIME, ["well"] * 16)
    for event in BLANKS.values():
        for censored in (None, np.nan):
            fit = cuminc.MultiState().fit(Histories(*stays, event, censored=censored))
            assert fit.summary(9, state="cancer").estimate[0] == pytest.approx(0.25)
    with pytest.raises(InputError, match="list np.nan in censored="):
        Histories(*stays, CAUSE + ["left"] + [None] * 6, censored="left")


EMPTY = DATA.stage.mask(DATA.index < 40, "")
USES = {
    "covariate": lambda column, **o: FineGray(cause=1, formula="s", **o).fit({"s": column}, Y),
    "comparison": lambda column, **o: FineGray(cause=1, formula="I(s == 'I')", **o).fit(
        {"s": column}, Y
    ),
    "group": lambda column, **o: AalenJohansen(**o).fit(Y, column),
    "strata": lambda column, **o: cuminc.CauseSpecificCox(**o).fit(DATA[["x"]], Y, strata=column),
    "confounder": lambda column, **o: cuminc.AdjustedIncidence(cause=1, **o).fit(
        {"s": column}, Y, DATA.sex
    ),
    "rates": lambda column, **o: cuminc.PiecewiseHazards(breaks=[3], **o).fit(Y, column),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize(
    "convert", [pd.Series, pd.Categorical, pl.from_pandas, lambda s: s.str.encode("ascii")]
)
def test_empty_text_is_never_a_label_in_silence(use, convert):
    with pytest.warns(DataWarning, match='has empty text.*missing="drop"'):
        assert use(convert(EMPTY)).n_rows_ == 400
    with pytest.warns(DataWarning, match="Dropped 40 of 400"):
        assert use(convert(EMPTY), missing="drop").n_rows_ == 360


def test_dropping_empty_text_equals_leaving_those_rows_out():
    with pytest.warns(DataWarning, match="Dropped"):
        dropped = USES["covariate"](EMPTY, missing="drop")
    expected = FineGray(cause=1, formula="stage").fit(DATA[40:], Y[40:])
    assert_allclose(dropped.coef_, expected.coef_)


def test_ids_and_marks_for_missing():
    ids = pd.Series([f"p{at}" for at in range(400)]).mask(DATA.index < 2, "")
    with pytest.warns(DataWarning, match="cluster has empty text"):
        AalenJohansen().fit(Y, cluster=ids)
    for mark in (".", "NA", "nan"):
        for kind in (object, "category"):
            with pytest.warns(DataWarning, match=f"has the text '{mark}'.*na_values"):
                USES["covariate"](EMPTY.replace("", mark).astype(kind))
        with pytest.warns(DataWarning, match=f"event has the text '{mark}'"):
            Outcome(TIME, CAUSE + [mark] * 7, censored=None)


def test_no_error_advises_an_option_that_is_not_there():
    gap = DATA.assign(stage=DATA.stage.mask(DATA.index == 3), z=DATA.z.mask(DATA.index == 3))
    calls = [
        lambda: metrics.auc(Y, DATA.z / 5, 3, cause=1, sample_weight=gap.z),
        lambda: cuminc.pseudo_values(Y, 3, cause=1, group=gap.stage),
    ]
    for formula in ("stage", "z", "log(z)", "I(stage == 'I')"):
        model = FineGray(cause=1, formula=formula, missing="drop").fit(DATA, Y)
        calls.append(lambda model=model: model.predict_cif(gap, 3))
    for call in calls:
        with pytest.raises(InputError, match="first row 3.*leave those rows out"):
            call()


def test_a_blank_does_not_turn_the_other_label_of_censoring_into_a_cause():
    codes = DATA.event.mask(DATA.index < 5)
    with pytest.raises(InputError, match=r"censored=\[0, np.nan\]"):
        Outcome(DATA.time, codes)
    assert Outcome(DATA.time, codes, censored=[0, np.nan]).causes == (1, 2)
    names = {0: "Alive", 1: "Cancer", 2: "Other"}
    for event in (codes, codes.map(names)):
        with pytest.warns(DataWarning, match="(0|'Alive'), which is taken as a cause"):
            Outcome(DATA.time, event, censored=np.nan)
    with pytest.raises(InputError, match="causes calls 0 'Alive', but censored is nan"):
        Outcome(DATA.time, codes, censored=np.nan, causes=names)
    assert Outcome(DATA.time, codes, censored=np.nan, causes=[0, 1, 2]).causes == (0, 1, 2)
