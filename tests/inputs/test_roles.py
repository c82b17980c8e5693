"""Which columns of X are covariates: their values decide, and not their names."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate

import cuminc
from cuminc import (
    AalenJohansen,
    AdjustedIncidence,
    CauseSpecificCox,
    CensoringWeightedIncidence,
    DataWarning,
    FineGray,
    InputError,
    Outcome,
    PenalizedFineGray,
    metrics,
)
from tests.support.people import outcome_of, people
from tests.support.registries import closing_registry, none_of_thirty, said

pytestmark = pytest.mark.filterwarnings("ignore:.*effective (cluster|row)s:cuminc.DataWarning")

DATA = people()
Y = outcome_of(DATA)
TABLE = DATA[["x", "time", "event"]].rename(columns={"time": "days", "event": "died"})
LIBRARIES = [pd.DataFrame, pl.from_pandas, pa.table]


def terms(X, y, formula=".", **arguments):
    return CauseSpecificCox(formula=formula).fit(X, y, **arguments).terms_


MADE_FROM = {
    "series": lambda d: Outcome(d.days, d.died),
    "arrays": lambda d: Outcome(d.days.to_numpy(), d.died.to_numpy()),
    "lists": lambda d: Outcome(d.days.tolist(), d.died.tolist()),
    "arrow": lambda d: Outcome(pa.array(d.days), pa.array(d.died)),
    "years": lambda d: Outcome(d.days / 365.25, d.died),
    "unnamed years": lambda d: Outcome(d.days.to_numpy() / 365.25, d.died.to_numpy()),
    "rounded": lambda d: Outcome(np.ceil(d.days * 10), d.died),
    "labels": lambda d: Outcome(d.days, d.died.map({0: "no", 1: "a", 2: "b"}), censored="no"),
    "cut by hand": lambda d: Outcome(d.days.clip(upper=3), d.died.where(d.days <= 3, 0)),
    "unconfirmed": lambda d: Outcome(d.days, d.died.where(d.index % 5 > 0, 0)),
    "truncated": lambda d: Outcome(d.days.to_numpy(), d.died.to_numpy()).truncate(3),
    "combined": lambda d: Outcome(d.days, d.died).combine({"any": [1, 2]}),
    "from a label column": lambda d: Outcome(
        d.days, np.array(["no", "a", "b"])[d.died], censored="no"
    ),
    "table": lambda d: d[["died", "days"]].set_axis(["status", "duration"], axis=1),
    "records": lambda d: d[["died", "days"]].to_records(index=False),
}


@pytest.mark.parametrize("make", MADE_FROM.values(), ids=MADE_FROM)
def test_the_outcome_is_no_covariate_however_it_was_made(make):
    y = make(TABLE)
    assert terms(TABLE, y) == ("x",)
    with pytest.raises(InputError, match="X holds the outcome's own 'days', 'died'"):
        terms(TABLE, y, formula=None)


def test_in_an_array_too_and_with_rare_events():
    with pytest.raises(InputError, match="outcome's own 'x1', 'x2'"):
        terms(TABLE.to_numpy(), Y, formula=None)
    data = people(20_000)
    data["event"] *= data.index % 150 == 7
    X = data[["x", "site", "event"]].assign(rare=data.index % 4 == 1)
    y = Outcome(data.time.to_numpy(), data.event.to_numpy())
    assert terms(X, y) == ("x", "site", "rare")


def test_folds_and_incomplete_rows_know_their_columns():
    fits = cross_validate(FineGray(cause=1, formula="."), TABLE, Y, cv=2, return_estimator=True)
    assert [fit.terms_ for fit in fits["estimator"]] == [("x",)] * 2
    table = TABLE.assign(days=TABLE.days.mask(TABLE.index < 5))
    with pytest.warns(DataWarning, match="Dropped 5"):
        assert terms(table, Outcome(table.days.to_numpy(), table.died, missing="drop")) == ("x",)


def test_a_covariate_that_only_shares_a_name_stays():
    X = pd.DataFrame({"time": DATA.z, "event": DATA.site % 2, "end": DATA.x})
    assert terms(X, Y) == terms(X, Y, formula=None) == ("time", "event", "end")
    first = {cause: DATA.time.where(DATA.event == cause).to_numpy() for cause in (1, 2)}
    y = Outcome.from_event_times(first, end=DATA.time.to_numpy())
    assert terms(X, y) == ("time", "event", "end")
    at_baseline = pd.DataFrame({"age": 10 * DATA.z})
    with pytest.warns(DataWarning, match="'age' of X follows y's time closely"):
        assert terms(at_baseline, Outcome((10 * DATA.z + DATA.time).rename("age"), DATA.event)) == (
            "age",
        )


def test_columns_of_event_times_and_of_dates():
    wide = pd.DataFrame({"x": DATA.x, "last": DATA.time + (DATA.event > 0)})
    wide[["t1", "t2"]] = np.column_stack([DATA.time.where(DATA.event == k) for k in (1, 2)])
    by_name = Outcome.from_event_times({"a": wide.t1, "b": wide.t2}, end=wide["last"])
    bare = Outcome.from_event_times(
        {"a": wide.t1.values, "b": wide.t2.values}, end=wide["last"].values
    )
    assert terms(wide, by_name) == terms(wide, bare) == ("x",)
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(DATA.index, "D")
    dated = DATA[["x", "event"]].assign(
        start=start, stop=start + pd.to_timedelta(np.ceil(DATA.time * 365), "D")
    )
    for table in (dated, dated.astype({"start": str, "stop": str})):
        assert terms(table, Outcome.from_dates(table.start, table.stop, table.event)) == ("x",)


def test_entry_and_subject():
    table = TABLE.assign(
        start=np.minimum(DATA.w - 0.8, TABLE.days / 2) * (DATA.site > 1), id=DATA.index * 7
    )
    y = Outcome(table.days, table.died, entry=table.start, subject=table.id)
    assert terms(table, y) == ("x",)
    assert terms(table[["x", "id"]], y, formula=None) == ("x",)
    with pytest.warns(DataWarning, match="'start' of X is the entry of y"):
        assert terms(table[["x", "start"]], y, formula=None) == ("x", "start")
    assert terms(table, y, formula="x + start") == ("x", "start")


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("role", ["sample_weight", "cluster", "strata", "offset"])
def test_an_argument_s_column_is_no_covariate_in_any_library(library, role):
    column = {"cluster": DATA.index * 3 // 4, "strata": DATA.site}.get(role, DATA.w)
    table = library(pd.DataFrame({"x": DATA.x, "own": column}))
    assert terms(table, Y, formula=None, **{role: table["own"]}) == ("x",)
    if role != "offset":
        assert terms(table, Y, formula=None, **{role: np.array(column)}) == ("x",)


def test_arguments_that_were_derived_from_a_column():
    X = DATA[["x", "w", "site"]]
    assert terms(X, Y, sample_weight=X.w / X.w.sum(), strata=X.site.astype(str)) == ("x",)
    assert terms(X, Y, strata=X[["site"]]) == ("x", "w")
    assert terms(X, Y, strata=X.w > 1) == ("x", "w", "site")
    assert terms(X, Y, sample_weight=DATA.z.rename("w")) == ("x", "w", "site")


def test_a_column_that_could_be_meant_twice_stays_with_a_warning():
    with pytest.warns(DataWarning, match="'w' of X is also passed as offset"):
        assert terms(DATA[["x", "w"]], Y, offset=DATA.w.to_numpy()) == ("x", "w")
    array = DATA[["x", "w"]].to_numpy()
    with pytest.warns(DataWarning, match="'x1' of X is also passed as sample_weight"):
        terms(array, Y, formula=None, sample_weight=array[:, 1])


def test_stored_indexes_and_ids(tmp_path):
    indexed = DATA[["x"]].set_axis(pd.Index(np.arange(400) ** 2, name="patient"))
    y = Outcome(DATA.time.to_numpy(), DATA.event.to_numpy())
    assert terms(pa.table(indexed), y) == ("x",)
    assert terms(pa.table(indexed), y, formula="I(patient / 1000)") == ("I(patient / 1000)",)
    DATA[["x"]].to_csv(path := tmp_path / "x.csv")
    assert terms(pd.read_csv(path), y) == terms(pl.read_csv(path), y) == ("x",)
    with pytest.warns(
        DataWarning, match="'patient' of X has a different whole number in every row"
    ):
        terms(indexed.reset_index(), y)


def test_every_analysis_that_takes_all_columns():
    table = pa.table(DATA[["x", "w", "sex", "time", "event"]])
    y = Outcome(table["time"], table["event"])
    weight = table["w"]
    adjusted = AdjustedIncidence(cause=1).fit(table, y, table["sex"], weight)
    assert adjusted.covariates_["treatment"] == ("x",)
    weighted = CensoringWeightedIncidence().fit(table, y, table["sex"], weight)
    expected = CensoringWeightedIncidence().fit(DATA[["x"]], Y, DATA.sex, DATA.w)
    assert_allclose(weighted.summary(3).estimate, expected.summary(3).estimate)
    lasso = PenalizedFineGray(cause=1, alpha=0.01, formula=". - sex").fit(table, y, weight)
    assert lasso.terms_ == ("x",)
    modelled = FineGray(cause=1, formula="x", censoring_formula=". - sex").fit(table, y, weight)
    expected = FineGray(cause=1, formula="x", censoring_formula="x").fit(DATA, Y, DATA.w)
    assert_allclose(modelled.coef_, expected.coef_)
    with pytest.raises(InputError, match="censoring_covariates holds the outcome's own 'time'"):
        metrics.auc(Y, DATA.z / 5, 3, cause=1, censoring_covariates=DATA[["x", "time"]])


def test_a_covariate_may_have_the_name_of_an_argument():
    X = pd.DataFrame({"treatment": DATA.x, "cluster": DATA.z})
    fit = AdjustedIncidence(cause=1).fit(X, Y, DATA.sex.to_numpy(), cluster=np.arange(400))
    assert fit.covariates_["outcome"] == ("treatment", "cluster", "treatment_")


@pytest.mark.parametrize(
    "weight", ["w", DATA.w, DATA.w.to_numpy()], ids=["name", "series", "array"]
)
@pytest.mark.parametrize("formula", [None, "x + w"])
def test_resampled_weights_neither_become_nor_replace_a_covariate(weight, formula):
    def errors(X, weight):
        model = CauseSpecificCox(cause=1, formula=formula)
        return cuminc.bootstrap(model, X, Y, sample_weight=weight, n_resamples=5).std_error

    apart = DATA[["x"] if formula is None else ["x", "w"]]
    assert_allclose(errors(DATA[["x", "w"]], weight), errors(apart, 2 * DATA.w.to_numpy()))


def test_unread_columns_of_a_table_outcome_are_named():
    table = pd.DataFrame({"tstart": [0, 0, 1], "time": [1, 2, 2], "event": [1, 0, 0]})
    with pytest.warns(DataWarning, match="only 'time', 'event' are read, and not 'tstart'"):
        AalenJohansen().fit(table)
    assert AalenJohansen().fit(table.rename(columns={"tstart": "start"})).predict_cif(1) == [0.5]


@pytest.mark.parametrize("causes", [{1: 2, 2: 3}, {2: "a", 1: "b"}, {1: "a", 2: 2.5}, None])
def test_an_outcome_comes_back_from_its_array_and_its_frame(causes):
    options = {"entry": [0, 1, 2, 2, 0], "subject": list("abbcd"), "causes": causes}
    y = Outcome([2, 2, 5, 2, 7], [1, 0, 2, 1, 0], at_risk_on_entry=True, **options)
    expected = AalenJohansen().fit(y[np.arange(5)])
    for table in (np.asarray(y), pd.DataFrame(np.asarray(y))):
        again = AalenJohansen().fit(table)
        assert again.causes_ == y.causes
        for cause in y.causes:
            assert again.predict_cif(5, cause=cause) == expected.predict_cif(5, cause=cause)
    late = outcome_of(DATA, causes=causes, entry=np.minimum(DATA.time / 2, 0.1) * (DATA.site > 1))
    for cause in late.causes:
        risks = [
            AalenJohansen().fit(own).predict_cif(5, cause=cause) for own in (late, late.to_frame())
        ]
        assert risks[0] == pytest.approx(risks[1])


def test_the_time_since_entry_on_the_age_scale():
    age = 40 + 5 * DATA.z
    X = DATA[["x"]].assign(days=np.ceil(DATA.time * 100))
    y = Outcome(age + X.days / 100, DATA.event, entry=age)
    assert terms(X, y) == ("x",)


def test_columns_that_follow_from_the_outcome_get_a_warning():
    lasso = PenalizedFineGray(cause=1, alpha=0.05, n_alphas=2)
    for column, doubt in [
        (DATA.time.round(), "follows y's time closely"),
        ((12 * DATA.time).round(1), "follows y's time closely"),
        (DATA.event == 1, "follows from y's event"),
        (DATA.event > 0, "follows from y's event"),
    ]:
        assert f"'own' of X {doubt}" in said(lasso.fit, {"x": DATA.x, "own": column}, Y)[1]


def test_an_exposure_without_events_and_an_era_are_still_covariates():
    time, event, exposed = none_of_thirty()
    model, text = said(
        CauseSpecificCox().fit, {"dose": exposed * (1 + np.arange(2030) % 2)}, Outcome(time, event)
    )
    assert (model.terms_, "used as a covariate" in text) == (("dose",), False)
    data = closing_registry(np.random.default_rng(0), 3000)
    rare = data.event.where(data.index % 60 == 0, 0)
    y = Outcome(data.time.where(rare > 0, data.closing), rare)
    assert terms(data[["year", "age"]].round(), y) == ("year", "age")


@pytest.mark.parametrize("formula", [".", "x"])
def test_a_sorted_table_without_an_index_is_noticed(formula):
    with pytest.warns(DataWarning, match="'days' of X has the times of y in another order"):
        terms(pl.from_pandas(TABLE).sort("x"), Outcome(TABLE.days, TABLE.died), formula)


def test_age_at_entry_stays_where_it_may_be_meant():
    table = DATA[["sex", "event"]].assign(
        age=4 * (DATA.site > 1) / DATA.z, exit=lambda d: d.age + DATA.time
    )
    y = Outcome(table.exit, table.event, entry=table.age)
    with pytest.warns(DataWarning, match="'age' of X is the entry of y"):
        assert terms(table, y, ". - exit - event") == ("sex[T.M]", "age")
    fit, text = said(AdjustedIncidence(cause=1, method="g-formula").fit, table, y, "sex")
    assert (fit.covariates_["outcome"], "is the entry of y" in text) == (("sex", "age"), True)


def test_a_copy_under_another_name_may_be_meant_twice():
    X = DATA[["x", "site"]]
    for arguments in ({"offset": X.site.rename("own")}, {"cluster": X.site.to_numpy()}):
        found, text = said(terms, X, Y, **arguments)
        assert (found, "'site' of X is also passed as" in text) == (("x", "site"), True)


def test_a_column_of_lists_can_be_left_out():
    X = DATA[["x", "w"]].assign(codes=[["C50", "I21"]] * 400)
    for table in (X, pl.from_pandas(X)):
        assert terms(table, Y, ". - codes", sample_weight=DATA.w.to_numpy()) == ("x",)
        with pytest.raises(InputError, match="'codes' of X"):
            terms(table, Y)


def test_a_table_with_a_column_named_cause_has_the_usual_censoring():
    assert AalenJohansen().fit(
        pd.DataFrame({"time": [1, 2, 3, 4], "cause": [0, 0, 1, 1]})
    ).causes_ == (1,)
