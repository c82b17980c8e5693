"""For each estimator: whether its intervals hold the truth, or its tests accept, in one data set."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import cuminc
from benches.coverage.grid.cells import EFFECT, Cell, Draw
from cuminc import metrics

#: By quantity: whether it was covered; None where there is no interval.
Verdicts = dict[str, bool | None]
Check = Callable[[Draw], Verdicts]
#: By name: the check, and whether it applies to a cell.
CHECKS: dict[str, tuple[Check, Callable[[Cell], bool]]] = {}
PATIENT = {"z": [0.5], "arm": [1]}


def check(name: str, applies: Callable[[Cell], Any] = lambda _: True) -> Callable[[Check], Check]:
    def register(function: Check) -> Check:
        CHECKS[name] = (function, applies)
        return function

    return register


def unstratified(cell: Cell) -> bool:
    """Strata, and the remedies for ties and closing dates, change nothing for the other estimators."""
    return not (cell.stratum_size or (cell.remedied and (cell.step or cell.closing)))


def right_censored(cell: Cell) -> bool:
    return unstratified(cell) and cell.entry_power is None


def covers(table: pd.DataFrame, truth: float, row: int = 0) -> bool | None:
    low, high = table[["conf_low", "conf_high"]].iloc[row]
    return None if np.isnan(low + high) else bool(low <= truth <= high)


def accepts(table: pd.DataFrame, row: int = 0) -> bool | None:
    p_value = table["p_value"].iloc[row]
    return None if np.isnan(p_value) else bool(p_value > 0.05)


def _risk_and_difference(fit: Any, draw: Draw, truth: float) -> Verdicts:
    horizon = draw.cell.horizon
    return {
        "risk": covers(fit.summary(horizon, cause=1, group=1), truth),
        "difference": covers(fit.compare(horizon, cause=1, contrast="difference"), 0),
    }


def _curves(draw: Draw) -> cuminc.AalenJohansen:
    return cuminc.AalenJohansen(**draw.options).fit(
        draw.null, draw.rows()["arm"].to_numpy(), **draw.design()
    )


@check("AalenJohansen", unstratified)
def curves(draw: Draw) -> Verdicts:
    fit = _curves(draw)
    cell = draw.cell
    ratio = covers(fit.compare(cell.horizon, cause=1, contrast="ratio"), 1)
    # A ratio's missing limits come with a note in its row.
    return _risk_and_difference(fit, draw, cell.risk()) | {"ratio": ratio is not False}


@check("time_lost", lambda cell: unstratified(cell) and not cell.step)
def time_lost(draw: Draw) -> Verdicts:
    fit = _curves(draw)
    cell = draw.cell
    difference = fit.compare(cell.horizon, cause=1, contrast="difference", measure="time_lost")
    lost = fit.time_lost(cell.horizon, cause=1, group=1)
    return {"time lost": covers(lost, cell.time_lost()), "difference": covers(difference, 0)}


@check("quantiles", lambda cell: unstratified(cell) and not cell.step)
def quantiles(draw: Draw) -> Verdicts:
    row = _curves(draw).quantiles(draw.cell.risk(), cause=1, group=1).iloc[0]
    # NaN means later than follow-up.
    low, high = np.nan_to_num([row["conf_low"], row["conf_high"]], nan=np.inf)
    return {"time": bool(low <= draw.cell.horizon <= high)}


@check("bands", unstratified)
def bands(draw: Draw) -> Verdicts:
    band = _curves(draw).bands(cause=1, group=1, n_simulations=200)
    truth = draw.cell.risk(time=band["time"])
    holds = (band["conf_low"] <= truth) & (truth <= band["conf_high"])
    return {"band": bool(holds.all()) if len(band) else None}


def _rank_test(test: Callable[..., pd.DataFrame], group: str) -> Check:
    def run(draw: Draw) -> Verdicts:
        groups = draw.rows()[group].to_numpy()
        return {"size": accepts(test(draw.null, groups, **draw.design("strata"), **draw.options))}

    return run


for _test in (cuminc.gray_test, cuminc.log_rank_test):
    check(_test.__name__, lambda cell: cell.stratum_size or unstratified(cell))(
        _rank_test(_test, "arm")
    )
    check(f"{_test.__name__}, 20 groups", lambda cell: unstratified(cell) and not cell.clusters)(
        _rank_test(_test, "hospital")
    )


def _model(draw: Draw, name: str) -> Any:
    """Fitted to the outcome of that name."""
    cell = draw.cell
    roles = ["strata"]
    options: dict[str, Any] = draw.options | {"formula": "z + arm"}
    coarse = cell.remedied and cell.step
    if name == "cox":
        options |= {"ties": "breslow", "product_limit": True} if coarse else {}
        model: Any = cuminc.CauseSpecificCox(**options)
    else:
        options |= {"ties": "efron", "censoring_ties": "survival"} if coarse else {}
        model = cuminc.FineGray(cause=1, **options)
        roles += ["closing_time"] if cell.remedied else []
    return model.fit(draw.rows(name), getattr(draw, name), **draw.design(*roles, outcome=name))


def _coefficients(model: Any) -> Verdicts:
    table = model.summary(cause=1)
    return {
        "effect": covers(table, EFFECT),
        "null effect": covers(table, 0, row=1),
        "proportionality": accepts(model.test_proportionality(cause=1), row=-1),
    }


@check("FineGray")
def fine_gray(draw: Draw) -> Verdicts:
    return _coefficients(_model(draw, "fine_gray"))


@check("CauseSpecificCox", lambda cell: cell.stratum_size or unstratified(cell))
def cox(draw: Draw) -> Verdicts:
    return _coefficients(_model(draw, "cox"))


@check("FineGray, censoring_formula", lambda cell: right_censored(cell) or cell.stratum_size)
def modelled_censoring(draw: Draw) -> Verdicts:
    rules: dict[str, Any] = {"ties": "efron", "censoring_ties": "survival"}
    model = cuminc.FineGray(
        cause=1, formula="z + arm", censoring_formula="z + arm", **rules, **draw.options
    )
    return _coefficients(model.fit(draw.rows(), draw.fine_gray, **draw.design("strata")))


@check("test_global and test_terms", lambda cell: cell.stratum_size or unstratified(cell))
def joint_tests(draw: Draw) -> Verdicts:
    model = cuminc.FineGray(cause=1, formula="z + arm", **draw.options)
    model.fit(draw.rows(), draw.null, **draw.design("strata"))
    table = model.test_global()
    return {"Wald": accepts(table), "score": accepts(table, row=1)}


@check(
    "test_censoring", lambda cell: not (cell.closing or cell.stratum_size) and unstratified(cell)
)
def censoring_test(draw: Draw) -> Verdicts:
    table = _model(draw, "fine_gray").test_censoring()
    return {
        f"{row['process']}": accepts(table, at)
        for at, row in table.query("term == 'arm'").iterrows()
    }


@check("FineGray.predict_risk")
def fine_gray_risk(draw: Draw) -> Verdicts:
    cell = draw.cell
    table = _model(draw, "fine_gray").predict_risk(
        PATIENT, cell.horizon, strata=0 if cell.stratum_size else None
    )
    return {"risk": covers(table, 1 - (1 - cell.risk()) ** np.exp(EFFECT / 2))}


@check("CauseSpecificCox.predict_risk", lambda cell: not (cell.closing and cell.remedied))
def cox_risk(draw: Draw) -> Verdicts:
    cell = draw.cell
    table = _model(draw, "cox").predict_risk(
        PATIENT, cell.horizon, cause=1, strata=0 if cell.stratum_size else None
    )
    return {"risk": covers(table, cell.risk(EFFECT / 2))}


def _marginal_risk(cell: Cell) -> float:
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return float(np.average(cell.risk(EFFECT * nodes), weights=weights))


def _in_weeks(y: cuminc.Outcome, cell: Cell) -> cuminc.Outcome:
    """Exact adjusted risks cost rows × times, which would take up most of the study."""
    if cell.step or y.entry is not None:
        return y
    return cuminc.Outcome(np.ceil(52 * y.time) / 52, y.status, causes=[1, 2])


def _adjusted(method: Any) -> Check:
    def run(draw: Draw) -> Verdicts:
        # Under delayed entry the population is those who entered, so z must have no effect.
        name = "cox" if draw.cell.entry_power is None else "null"
        fit = cuminc.AdjustedIncidence(cause=1, method=method, formula="z", **draw.options)
        fit.fit(
            draw.rows(name)[["z", "arm"]],
            _in_weeks(getattr(draw, name), draw.cell),
            "arm",
            **draw.design("strata", outcome=name),
        )
        return _risk_and_difference(
            fit, draw, _marginal_risk(draw.cell) if name == "cox" else draw.cell.risk()
        )

    return run


check("g-formula", lambda cell: unstratified(cell) or cell.stratum_size == 50)(
    _adjusted("g-formula")
)
check("IPTW", right_censored)(_adjusted("iptw"))
check("AIPW", lambda cell: right_censored(cell) or cell.stratum_size == 50)(_adjusted("aipw"))


@check("CensoringWeightedIncidence", right_censored)
def censoring_weighted(draw: Draw) -> Verdicts:
    fit = cuminc.CensoringWeightedIncidence(censoring_formula="z", **draw.options)
    fit.fit(draw.rows()[["z", "arm"]], draw.cox, "arm", **draw.design())
    return _risk_and_difference(fit, draw, _marginal_risk(draw.cell))


@check("StandardizedIncidence", lambda cell: unstratified(cell) or cell.stratum_size == 50)
def standardized(draw: Draw) -> Verdicts:
    rows = draw.rows()
    strata = rows["strata" if draw.cell.stratum_size else "band"].to_numpy()
    fit = cuminc.StandardizedIncidence(**draw.options).fit(
        draw.null, rows["arm"].to_numpy(), strata, **draw.design()
    )
    return _risk_and_difference(fit, draw, draw.cell.risk())


@check("censoring_sensitivity", unstratified)
def sensitivity(draw: Draw) -> Verdicts:
    cell = draw.cell
    arm = draw.rows()["arm"].to_numpy()
    factor = 1 if cell.closing else 2
    table = cuminc.censoring_sensitivity(
        draw.null,
        cell.horizon,
        cause=1,
        group=arm,
        factors=[factor],
        **draw.design(),
        **draw.options,
    )
    return {"difference": covers(table, 0, row=2)}


@check("MultiState", unstratified)
def states(draw: Draw) -> Verdicts:
    y = draw.null
    start = np.zeros(len(y)) if y.entry is None else y.entry
    histories = cuminc.Histories(
        np.arange(len(y)),
        start,
        y.time,
        np.full(len(y), 3),
        y.status,
        censored=0,
        states=[3, 1, 2],
        transitions={3: [1, 2]},
    )
    fit = cuminc.MultiState(**draw.options).fit(
        histories, draw.rows()["arm"].to_numpy(), **draw.design()
    )
    verdicts = {
        "occupation": covers(fit.summary(draw.cell.horizon, state=1, group=1), draw.cell.risk())
    }
    if not draw.cell.step:
        lost = fit.time_in_state(draw.cell.horizon, state=1, group=1)
        verdicts["time in state"] = covers(lost, draw.cell.time_lost())
    return verdicts


@check(
    "PiecewiseHazards",
    lambda cell: unstratified(cell) and not (cell.clusters or cell.weight_spread or cell.remedied),
)
def rates(draw: Draw) -> Verdicts:
    cell = draw.cell
    fit = cuminc.PiecewiseHazards(breaks=[cell.horizon / 3], n_jobs=1).fit(
        draw.null, draw.rows()["arm"].to_numpy()
    )
    return {
        "rate": covers(fit.rates(cause=1, group=1), cell.rate),
        "risk": covers(fit.summary(cell.horizon, cause=1, group=1), cell.risk()),
    }


def _scores(cell: Cell) -> dict[str, float]:
    """The truths for the risk that is right in the outcome ``cox``."""
    risk = cell.risk(EFFECT * special.ndtri((np.arange(4000) + 0.5) / 4000))
    others = np.cumsum(1 - risk) - (1 - risk) / 2
    brier = np.mean(risk * (1 - risk))
    return {
        "auc": risk @ others / (risk.sum() * (1 - risk).sum()),
        "brier_score": brier,
        "ipa": 1 - brier / (risk.mean() * (1 - risk.mean())),
        "tpr": risk[len(risk) // 2 :].sum() / risk.sum(),
    }


@check("metrics", right_censored)
def measures(draw: Draw) -> Verdicts:
    cell = draw.cell
    truth = _scores(draw.cell)
    request = (draw.cox, cell.risk(EFFECT * draw.rows()["z"].to_numpy()), cell.horizon)
    options: dict[str, Any] = {"cause": 1} | draw.design() | draw.options
    verdicts = {
        name: covers(getattr(metrics, name)(*request, **options), truth[name])
        for name in ("auc", "brier_score", "ipa")
    }
    table = metrics.calibration(*request, **options)
    return verdicts | {
        "observed/expected": covers(table, 1, row=2),
        "slope": covers(table, 1, row=4),
    }


@check(
    "metrics.fairness", lambda cell: right_censored(cell) and not (cell.clusters or cell.remedied)
)
def fairness(draw: Draw) -> Verdicts:
    cell = draw.cell
    rows = draw.rows()
    table = metrics.fairness(
        draw.cox,
        cell.risk(EFFECT * rows["z"].to_numpy()),
        cell.horizon,
        cause=1,
        group=rows["arm"].to_numpy(),
        threshold=cell.risk(),
        n_jobs=1,
        **draw.design(),
    )
    return {
        "tpr": covers(table.query("metric == 'tpr'"), _scores(cell)["tpr"]),
        "gap": covers(table.query("metric == 'tpr_gap'"), 0),
    }
