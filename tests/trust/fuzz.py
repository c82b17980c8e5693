"""Mutation fuzzers of the extension module and of saved models.

    python -m tests.trust.fuzz bindings 60 1    # or "files"; then the seconds, and a seed

Each runs in a process of its own, so that a crash or a hang is seen. It prints what went wrong.
"""

import dataclasses
import faulthandler
import json
import random
import signal
import sys
import tempfile
import time
import warnings
import zipfile
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import sparse

import cuminc
from cuminc import _core, metrics
from cuminc._runtime import Runtime
from tests.support.registries import closing_registry
from tests.trust.analyses import ANALYSES, HORIZONS, Setting, cohort

DATA = cohort(0, rows=60).assign(
    entry=lambda data: data.time * data.stratum / 2, arm=lambda d: d.group
)
X = DATA[["x1", "x2"]]
Y = Setting().y(DATA)
NUMBERS = [0, 1, 2, -1, 7, 255, 65_535, 2**31 - 1, 2**32 - 1]
FLOATS = [0.0, -1.0, 0.5, 1e-300, 1e300, -1e300, np.inf, -np.inf, np.nan]


def boosted(**options):
    model = cuminc.BoostedHazards(max_trees=3, min_leaf_events=1, cv=None, **options)
    gaps = DATA.assign(x1=DATA.x1.where(DATA.x2 > -1), group=DATA.index % 7)
    return model.set_params(formula="x1 + x2 + C(group)").fit(gaps, Y, strata="stratum")


def use_everything(folder):
    for analysis in ANALYSES.values():
        analysis(DATA, Setting())
    late = cuminc.Outcome(DATA.time, DATA.event, entry=DATA.entry, subject=DATA.index.to_numpy())
    curves = cuminc.AalenJohansen().fit(late, DATA.group, DATA.weight, DATA.index.to_numpy() // 2)
    curves.hazards(), curves.bands(n_simulations=100), curves.compare(2)
    curves.risk_table([1, 2, 3], mask_below=5)
    cuminc.gray_test(late, DATA.group)
    for model in (cuminc.FineGray(cause=1), cuminc.CauseSpecificCox()):
        model.fit(X, late).predict_risk(X[:2], HORIZONS), model.predict(X, cause=1)
        model.residuals(kind="score", cause=1), model.test_proportionality()
    cuminc.FineGray(cause=1, time_varying={"x1": [2]}).fit(X, Y).predict_risk(X[:2], HORIZONS)
    cuminc.FineGray(cause=1, time_varying={"x1": "cr(t, df=2)"}).fit(X, Y).predict_cif(X, HORIZONS)
    coded = cuminc.FineGray(cause=1, formula="x2 + x1:C(unit)")
    coded.fit(X.assign(unit=np.arange(60) % 12), Y).predict(X.assign(unit=1))
    cuminc.CauseSpecificCox().fit(X, late, strata=DATA.stratum).predict_risk(
        X, HORIZONS, strata=DATA.stratum
    )
    adjusted = cuminc.AdjustedIncidence(cause=1).fit(X, Y, DATA.group)
    adjusted.time_lost(2), adjusted.predict_cif(HORIZONS, group=adjusted.groups_[0])
    cuminc.AdjustedIncidence(cause=1, method="iptw").fit(X, late, DATA.group).summary(HORIZONS)
    by_age = cuminc.CauseSpecificCox().fit(X, late)
    by_age.predict_risk(X, [1, 2], start_time=DATA.entry, since_start=True)
    metrics.concordance(late.since_entry(), DATA.risk, 2, cause=1, conf_level=0.9)
    metrics.calibration(Y, DATA.risk, 2, cause=1, method="pseudo-values")
    modelled = cuminc.FineGray(cause=1, censoring_formula="x1", small_sample=True)
    modelled.fit(X, Y, closing_time=DATA.time + DATA.group.factorize()[0]).predict_risk(
        X[:2], HORIZONS
    )
    modelled.test_censoring(), cuminc.censoring_sensitivity(late, 2, cause=1, group=DATA.group)
    era = closing_registry(np.random.default_rng(0), 200)
    cuminc.FineGray(cause=1, formula="late").fit(era, cuminc.Outcome(era.time, era.event))
    cuminc.PenalizedFineGrayCV(cause=1, n_alphas=2, cv=2).fit(X, Y)
    boosted().importance(), boosted(hazard="subdistribution", cause=1)
    learner = cuminc.BoostedHazards(max_trees=2, min_leaf_events=1, cv=None)
    crossed = cuminc.AdjustedIncidence(cause=1, outcome_model=learner, n_folds=2)
    crossed.fit(X, Y, DATA.group).summary(2)
    counts = np.random.default_rng(0).integers(0, 3, (len(DATA), 2100), dtype=np.int8)
    for table in (counts, np.asfortranarray(counts, float), sparse.csr_array(counts)):
        cuminc.PenalizedFineGray(cause=1, alpha=0.15, n_alphas=2).fit(table, Y).predict(table)
    for measure in (metrics.roc_curve, metrics.calibration, metrics.auc):
        measure(Y, DATA.risk, 2, cause=1, censoring_covariates=X)
    DATA.to_parquet(folder / "data.parquet")
    files = cuminc.scan_parquet(folder / "data.parquet", time="time", event="event", entry="entry")
    cuminc.FineGray(cause=1, formula="x1").fit(files, cluster="x2")
    cuminc.FineGray(cause=1, formula="x1", time_varying={"x1": np.log}).fit(files)
    cuminc.FineGray(cause=1, formula="bs(x1, df=3) + cr(risk, df=2)").fit(files)
    cuminc.AalenJohansen().fit(files).summary(2)
    keys = [np.arange(60, dtype=np.uint32) % size for size in (3, 7)]
    Runtime.of().call(_core.tally, keys, [np.linspace(0, 1, 60)])


def mutate(value, choose):
    """The value with one thing wrong somewhere inside it."""
    if dataclasses.is_dataclass(value):
        name = choose.choice([field.name for field in dataclasses.fields(value)])
        return dataclasses.replace(value, **{name: mutate(getattr(value, name), choose)})
    if isinstance(value, dict) and value:
        key = choose.choice(list(value))
        return value | {key: mutate(value[key], choose)}
    if isinstance(value, list | tuple) and value:
        at = choose.randrange(len(value))
        items = list(value)
        changes = [[mutate(items[at], choose)]] * 6 + [[], [items[at]] * 2]
        changed = items[:at] + choose.choice(changes) + items[at + 1 :]
        return changed if isinstance(value, list) else tuple(changed)
    if isinstance(value, np.ndarray) and value.size and value.dtype.kind in "fiu":
        kind = choose.randrange(6)
        changed = value.copy()
        if kind < 3:
            return np.ascontiguousarray([value[:-1], value[..., :0], value[::-1]][kind])
        odd = np.array(choose.choice(FLOATS if value.dtype.kind == "f" else NUMBERS))
        changed.flat[choose.randrange(value.size) if kind < 5 else slice(None)] = odd.astype(
            value.dtype
        )
        return changed
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return choose.choice(NUMBERS if isinstance(value, int) else FLOATS)
    return choose.choice([None, "", "x1", 0, [], value, value])


def bindings(folder, choose):
    """Yields calls that real analyses make, each with an argument changed."""
    calls = defaultdict(list)
    call = Runtime.call

    def record(runtime, function, /, *args, **kwargs):
        calls[function].append([list(args), kwargs])
        return call(runtime, function, *args, **kwargs)

    with mock.patch.object(Runtime, "call", record):
        use_everything(folder)
    unused = {
        name for name, own in vars(_core).items() if type(own) is type(len) and own not in calls
    }
    assert unused == {"kernel_name"}, unused

    def attempt(function, args, kwargs):
        try:
            function(Runtime(1, False), *args, **kwargs)
        except _core.Failure as failure:
            if failure.args[0] == "internal":
                raise
        except (TypeError, ValueError, OverflowError, AttributeError, LookupError, MemoryError):
            pass  # Refused on the way in, or by the Python function that `solve` calls.

    while True:
        function = choose.choice(list(calls))
        args, kwargs = choose.choice(calls[function])
        at = choose.randrange(len(args))
        options = kwargs and choose.random() < 0.2
        args = args if options else [*args[:at], mutate(args[at], choose), *args[at + 1 :]]
        kwargs = mutate(kwargs, choose) if options else kwargs
        yield function.__name__, attempt, (function, args, kwargs)


def files(folder, choose):
    """Yields loads of saved models whose document, arrays or bytes are changed."""
    formula = "bs(x1, df=4) + C(group) * x2"
    path = folder / "model"
    saved = []
    late = cuminc.Outcome(DATA.time, DATA.event, entry=DATA.entry)
    fits = [
        cuminc.AalenJohansen().fit(Y, DATA.group),
        cuminc.AalenJohansen().fit(late, DATA.group, DATA.weight),
        cuminc.PiecewiseHazards(breaks=[2]).fit(Y, DATA.group).scale({1: 0.5}, start=1),
        boosted(),
    ]
    for model in (
        cuminc.FineGray(cause=1, formula=formula),
        cuminc.CauseSpecificCox(formula="x1 + x2", time_varying={"x1": [2]}),
        cuminc.PenalizedFineGrayCV(cause=1, formula="x1 + x2", n_alphas=3, cv=2),
    ):
        fits.append(model.fit(DATA, Y, strata="stratum"))
    for fit in fits:
        fit.save(path)
        with zipfile.ZipFile(path) as archive:
            saved.append({name: archive.read(name) for name in archive.namelist()})

    def attempt():
        try:
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                model = cuminc.load(path)
                repr(model)
                if hasattr(model, "baseline"):
                    risks = model.predict_cif(DATA, HORIZONS, cause=1)
                    table = model.summary()
                    model.baseline()
                elif hasattr(model, "explain"):
                    risks = model.predict_cif(DATA, HORIZONS, cause=1)
                    table = pd.DataFrame({"estimate": model.explain(DATA, cause=1).sum(axis=1)})
                    model.importance()
                else:
                    table = model.summary(HORIZONS)
                    risks = table.estimate
                    model.net_risk(HORIZONS)
        except cuminc.InputError:
            return
        assert warned or ((risks >= 0) & (risks <= 1)).all(), "a risk is silently wrong"
        assert warned or table.estimate.notna().all(), "an estimate is silently NaN"

    while True:
        members = dict(choose.choice(saved))
        name = choose.choice(["model.json"] * 40 + list(members))
        if name == "model.json":
            document = json.loads(members[name])
            key = choose.choice(sorted({"model", "boosting"} & set(document)) * 20 + list(document))
            members[name] = json.dumps(document | {key: mutate(document[key], choose)})
        else:
            kind = "<f8" if len(members[name]) % 8 == 0 else "<u4"
            members[name] = np.asarray(mutate(np.frombuffer(members[name], kind), choose)).tobytes()
        with zipfile.ZipFile(path, "w") as archive:
            for own, content in members.items():
                archive.writestr(own, content)
        if choose.random() < 0.1:
            content = bytearray(path.read_bytes())
            content[choose.randrange(len(content))] = choose.randrange(256)
            path.write_bytes(content)
        yield name, attempt, ()


class TooLong(BaseException):
    """A request for billions of simulations is no hang, as long as it can be stopped."""


def interrupt(*_):
    raise TooLong


def main(target, seconds, seed):
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, interrupt)
    failures = {}
    count = 0
    end = None
    with tempfile.TemporaryDirectory() as folder:
        cases = {"bindings": bindings, "files": files}[target](Path(folder), random.Random(seed))
        for count, (name, attempt, arguments) in enumerate(cases):
            end = end or time.monotonic() + float(seconds)
            faulthandler.dump_traceback_later(20, exit=True)
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.2 if target == "bindings" else 0)
                attempt(*arguments)
                signal.setitimer(signal.ITIMER_REAL, 0)
            except TooLong:
                pass
            except BaseException as error:  # A panic in Rust is not an Exception.
                signal.setitimer(signal.ITIMER_REAL, 0)
                failures.setdefault(f"{name}: {type(error).__name__}: {error}"[:200], count)
            if time.monotonic() > end:
                break
    print(*(f"case {at}, {text}" for text, at in failures.items()), f"{count} cases", sep="\n")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
