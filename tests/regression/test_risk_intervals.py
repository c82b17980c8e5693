import numpy as np
import pytest
from numpy.testing import assert_allclose

from cuminc import CauseSpecificCox, DataWarning, FineGray, Outcome
from tests.support import naive
from tests.support.crossing_causes import crossing_causes
from tests.support.datasets import ROUGH_DATA, case_id, load, outcome, reference

pytestmark = ROUGH_DATA


@pytest.mark.parametrize("case", reference("risks"), ids=case_id)
def test_cox_risks_equal_risk_regression(case):
    data = load(case["data"])
    formula, strata = ("x1 + x3", "x2") if case["strata"] else ("x1 + x2 + x3", None)
    model = CauseSpecificCox(formula=formula, ties=case["ties"], product_limit=True)
    table = model.fit(data, outcome(data), strata=strata).predict_risk(
        data[:3], case["times"], cause=1
    )
    assert_allclose(table.estimate, np.ravel(case["estimate"]), rtol=1e-7)
    # riskRegression's derivative assumes small jumps. Nudged weights, below, decide on heavy ties.
    if case["data"] != "tied":
        assert_allclose(table.std_error, np.ravel(case["std_error"]), rtol=0.03)
        assert_allclose(table.conf_low, np.ravel(case["low"]), rtol=0.03)
    later = model.predict_cif(data[:3], case["times"], cause=1, start_time=case["landmark"])
    assert_allclose(later, case["conditional"], rtol=1e-7)


@pytest.mark.parametrize("name", ["tied", "untied"])
@pytest.mark.parametrize(
    ("model", "start_time", "tolerance"),
    [
        (CauseSpecificCox(), None, 1e-6),
        (CauseSpecificCox(product_limit=True, ties="breslow"), None, 1e-6),
        (CauseSpecificCox(time_varying={"x1": [4]}), 2, 1e-6),
        (FineGray(cause=2, censoring_ties="survival", ties="efron"), None, 1e-6),
        (FineGray(cause=2, censoring_ties="survival", time_varying={"x1": [4]}), None, 1e-6),
        (FineGray(cause=2), None, 0.01),
    ],
    ids=lambda value: repr(value).replace("\n", ""),
)
def test_standard_errors_are_those_of_nudged_weights(name, model, start_time, tolerance):
    data = load(name)
    y = outcome(data, entry=True)
    times = [9, 3, 6]
    design = {"strata": "stratum", "cluster": "cluster", "offset": "offset"}
    design |= {"censoring_group": "group"} if isinstance(model, FineGray) else {}
    options = {"cause": 2} | ({"start_time": start_time} if start_time else {})

    def estimate(weight):
        model.set_params(formula="x1 + x2").fit(data, y, sample_weight=weight, **design)
        return model.predict_cif(data[:14], times, **options).ravel()

    nudged = naive.nudged_std_error(estimate, data.weight, data.cluster)
    risk = estimate(data.weight)
    table = model.predict_risk(data[:14], times, **options)
    assert_allclose(table.estimate, risk)
    assert_allclose(table.std_error, nudged, rtol=tolerance, atol=1e-10)


@pytest.mark.parametrize(
    ("cohort", "options", "design"),
    [
        ({}, {}, {}),
        ({"n_causes": 4}, {}, {}),
        ({"effect": 1.5}, {}, {}),
        ({"effect": 1.2, "n_causes": 3}, {"product_limit": True}, {}),
        ({"n_causes": 1}, {"product_limit": True}, {}),
        ({"rarity": 0.03}, {}, {"entry": True}),
        ({"per_unit": 4}, {"product_limit": True, "ties": "breslow"}, {}),
        ({"per_unit": 100}, {}, {"strata": "stratum", "sample_weight": "weight", "offset": "x2"}),
        ({}, {"small_sample": True}, {"strata": "stratum", "cluster": "cluster", "entry": True}),
        ({}, {"time_varying": {"x1": [0.5, 1]}}, {"start_time": 0.2}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_many_rows_together_get_the_standard_errors_of_each_alone(cohort, options, design):
    data = crossing_causes(1500, **cohort)
    design = dict(design)
    y = Outcome(data.time, data.event, entry=data.entry if design.pop("entry", False) else None)
    asked = {
        "times": [0.3, 0.3 + 1e-9, 3],
        "cause": 1,
        "start_time": design.pop("start_time", None),
    }
    model = CauseSpecificCox(formula="x1 + x3 + x4", **options).fit(data, y, **design)
    rows = data[:1000].copy()
    rows.loc[:39, ["x1", "x3", "x4"]] *= np.geomspace(1, 40, 40)[:, None]
    together = model.predict_risk(rows, **asked).std_error.to_numpy()[:360]
    alone = [model.predict_risk(rows[at : at + 10], **asked).std_error for at in range(0, 120, 10)]
    assert_allclose(together, np.concatenate(alone), rtol=1e-8, atol=1e-11)


def assert_together_equals_alone(model, rows, **asked):
    """The first rows are so few at a time that each is taken through the training rows."""
    together = model.predict_risk(rows, **asked).std_error.to_numpy()
    alone = [model.predict_risk(rows[at : at + 10], **asked).std_error for at in range(0, 40, 10)]
    alone = np.concatenate(alone)
    assert_allclose(together[: len(alone)], alone, rtol=1e-8, atol=1e-11)


def fit_with(model, data, design):
    design = dict(design)
    y = Outcome(data.time, data.event, entry=data.entry if design.pop("entry", False) else None)
    return model.fit(data, y, **design)


def with_hospitals(n, **cohort):
    return crossing_causes(n, **cohort).assign(
        hospital=np.random.default_rng(1).integers(60, size=n)
    )


HOSPITALS = "x1 + x3 + C(hospital)"
DESIGNS = [
    {},
    {"entry": True, "sample_weight": "weight"},
    {"strata": "stratum", "offset": "x2"},
    {"strata": "stratum", "cluster": "cluster", "sample_weight": "weight", "entry": True},
]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize(
    ("model", "cohort"),
    [
        (CauseSpecificCox(), {"per_unit": 20}),
        (CauseSpecificCox(ties="breslow", product_limit=True), {"n_causes": 3}),
        (CauseSpecificCox(time_varying={"x1": [0.5]}), {"per_unit": 20}),
        (FineGray(cause=1, time_varying={"x1": [0.5]}), {"per_unit": 20}),
    ],
    ids=lambda value: repr(value).replace("\n", ""),
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_many_rows_of_a_sparse_design_get_the_standard_errors_of_each_alone(model, cohort, design):
    data = with_hospitals(9000 if cohort.get("per_unit") else 3000, **cohort)
    fit_with(model.set_params(formula=HOSPITALS), data, design)
    rows = data[:400].copy()
    rows.loc[:19, ["x1", "x3"]] *= np.geomspace(1, 40, 20)[:, None]
    assert_together_equals_alone(model, rows, times=[0.3, 2], cause=1)


@pytest.mark.parametrize("cluster", ["hospital", "cluster", "arm"])
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_many_small_strata_with_clusters_get_the_standard_errors_of_each_row_alone(cluster):
    data = with_hospitals(9000, per_unit=20)
    design = {"strata": "hospital", "cluster": cluster, "sample_weight": "weight"}
    model = fit_with(CauseSpecificCox(formula="x1 + x3"), data, design)
    assert_together_equals_alone(model, data[:200], times=[0.3, 1], cause=1)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_fine_gray_has_the_same_standard_errors_for_sparse_and_dense_columns(design, ties):
    data = with_hospitals(9000, per_unit=20)
    # A shift changes no risk, but leaves a column without zeros.
    shifted = {f"h{code}": 1.0 + (data.hospital == code) for code in range(1, 60)}
    data = data.assign(**shifted)
    errors = [
        fit_with(FineGray(cause=1, formula=formula, ties=ties), data, design)
        .predict_risk(data[:50], [0.3, 2])
        .std_error
        for formula in [HOSPITALS, " + ".join(["x1", "x3", *shifted])]
    ]
    assert_allclose(*errors, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({}, {}),
        ({"censoring_formula": "x1"}, {}),
        ({}, {"censoring_group": "arm"}),
        ({}, {"censoring_group": "stratum", "entry": True}),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_rows_of_other_strata_move_a_fine_gray_risk_through_the_censoring_weights(options, design):
    data = crossing_causes(1500)
    model = FineGray(cause=1, formula="x1 + x3", time_varying={"x1": [0.5, 1]}, **options)
    fit_with(model, data, {"strata": "stratum"} | design)
    assert_together_equals_alone(model, data[:600], times=[0.7, 2])


@pytest.mark.parametrize(
    ("model", "design"),
    [
        *[(CauseSpecificCox(time_varying={"x1": np.log}), design) for design in DESIGNS],
        *[(FineGray(cause=1, time_varying={"x1": np.log}), design) for design in DESIGNS],
        (CauseSpecificCox(time_varying={"x3": np.log}, product_limit=True), {}),
        (CauseSpecificCox(time_varying={"arm": np.log, "x1": np.sqrt}), {}),
        (CauseSpecificCox(time_varying={"arm": np.log, "x1": [0.5]}), {}),
        (FineGray(cause=1, time_varying={"x1": np.log, "x3": np.sin}), {}),
        (FineGray(cause=1, time_varying={"arm": np.log}, censoring_formula="x1"), {}),
    ],
    ids=lambda value: " ".join(repr(value).split()),
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_functions_of_time_give_many_rows_the_standard_errors_of_each_alone(model, design):
    data = crossing_causes(16_000 if "strata" in design else 8000)
    # Shapes that depend on the covariates make their effects change.
    data["time"] **= np.exp(-0.1 * data.x3 - 0.1 * data.x1 + 0.2 * data.arm)
    data["entry"] = data.entry.clip(upper=data.time / 2)
    fit_with(model.set_params(formula="x1 + x3 + arm"), data, design)
    rows = data[:3500].copy()
    rows.loc[:2, ["x1", "x3"]] *= np.array([[3], [8], [40]])
    assert_together_equals_alone(model, rows, times=[2], cause=1)


@pytest.mark.parametrize("design", DESIGNS[:3], ids=str)
@pytest.mark.parametrize(
    ("formula", "options"),
    [("x1 + x3 + x4", {"product_limit": True, "ties": "breslow"}), (HOSPITALS, {})],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_four_causes_on_tied_times_get_the_standard_errors_of_each_alone(formula, options, design):
    data = with_hospitals(30_000, n_causes=4, per_unit=40)
    model = fit_with(CauseSpecificCox(formula=formula, **options), data, design)
    rows = data[:900].copy()
    rows.loc[:9, ["x1", "x3"]] *= np.geomspace(1, 40, 10)[:, None]
    assert_together_equals_alone(model, rows, times=[3], cause=2)


@pytest.mark.parametrize("design", [{}, DESIGNS[-1]], ids=str)
@pytest.mark.parametrize(
    "model",
    [CauseSpecificCox(), CauseSpecificCox(time_varying={"x4": [0.5]}), FineGray(cause=1)],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_nearly_collinear_terms_have_the_standard_errors_of_their_difference(model, design):
    data = crossing_causes(3000).assign(near=lambda data: data.x1 + 0.003 * data.x3)
    errors = [
        fit_with(model.set_params(formula=formula), data, design)
        .predict_risk(data[:300], [0.3, 2], cause=1)
        .std_error
        for formula in ["x1 + near + x4", "x1 + x3 + x4"]
    ]
    assert_allclose(*errors, rtol=1e-8)


def test_the_table_follows_rows_causes_and_times():
    data = load("untied")
    model = CauseSpecificCox(formula="x1", conf_level=0.9).fit(data, outcome(data))
    times = np.r_[np.linspace(0, 10, 40), 99]
    with pytest.warns(DataWarning, match="99.0 are NaN"):
        table = model.predict_risk(data.iloc[[7, 2]], times, conf_type="plain")
    assert table[["row", "cause"]].to_numpy()[::41].tolist() == [
        [r, c] for r in (7, 2) for c in (1, 2, 3)
    ]
    last = model.predict_risk({"x1": [data.x1[2]]}, 10, cause=3, conf_type="plain").iloc[0]
    assert_allclose(table.iloc[-2, 2:].astype(float), last.iloc[2:].astype(float))
    assert last.conf_high == pytest.approx(last.estimate + 1.644853627 * last.std_error)
    assert table.iloc[0, 3:].tolist() == [0, 0, 0, 0]
    assert table.iloc[-1, 3:].isna().all()
