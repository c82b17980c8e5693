"""Passes an id column where labels belong, with little memory to spare. It prints what went wrong."""

import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import sparse

import cuminc
from cuminc import AalenJohansen, AdjustedIncidence, CauseSpecificCox, FineGray, Outcome, metrics

ROWS = 200_000
IDS = np.arange(ROWS)
SOME = np.arange(ROWS) % 1000
DATA = cuminc.simulate.cause_specific(ROWS)
X = DATA.X
Y = DATA.y
RISK = np.full(ROWS, 0.5)
FRAME = pd.DataFrame({"x": X[:, 0], "id": IDS, "a": SOME, "b": IDS // 200, "code": IDS.astype(str)})
FRAME["code"] = "p" + FRAME["code"]


def histories(states):
    return cuminc.Histories(IDS, 0 * IDS, DATA.time, 0 * IDS - 1, states, censored=0)


REFUSED = {
    "event": lambda: Outcome(DATA.time, IDS),
    "text event": lambda: Outcome(DATA.time, FRAME.code, censored="p0"),
    "group": lambda: AalenJohansen().fit(Y, IDS),
    "two groups": lambda: AalenJohansen().fit(Y, FRAME[["a", "b"]]),
    "gray": lambda: cuminc.gray_test(Y, IDS),
    "log-rank": lambda: cuminc.log_rank_test(Y, IDS),
    "category": lambda: FineGray(cause=1, formula="C(id)").fit(FRAME, Y),
    "text": lambda: CauseSpecificCox().fit(FRAME[["x", "code"]], Y),
    "categorical": lambda: CauseSpecificCox().fit(FRAME[["id"]].astype("category"), Y),
    "interaction": lambda: FineGray(cause=1, formula="C(a):C(b)").fit(FRAME, Y),
    "wide": lambda: FineGray(cause=1, formula="C(a) + C(b) + C(a):x").fit(FRAME, Y),
    "many terms": lambda: FineGray(cause=1, formula="*".join(f"x{at}" for at in range(30))).fit(
        X, Y
    ),
    "wide bases": lambda: FineGray(cause=1, formula="C(a):bs(x, df=5)").fit(FRAME, Y),
    "transposed dot": lambda: FineGray(cause=1, formula=".").fit(X.T, Y[:2]),
    "sparse": lambda: FineGray(cause=1).fit(sparse.eye(ROWS, 20_000), Y),
    "sparse risks": lambda: metrics.auc(Y, sparse.eye(ROWS, 20_000), 1, cause=1),
    "transposed": lambda: FineGray(cause=1).fit(X.T, Y[:2]),
    "censoring group": lambda: FineGray(cause=1).fit(X, Y, censoring_group=IDS),
    "treatment": lambda: AdjustedIncidence(cause=1).fit(X, Y, IDS),
    "adjusted censoring": lambda: AdjustedIncidence(cause=1).fit(
        X, Y, IDS % 2, censoring_group=IDS
    ),
    "standardized group": lambda: cuminc.StandardizedIncidence().fit(Y, IDS, IDS % 2),
    "standardized strata": lambda: cuminc.StandardizedIncidence().fit(Y, IDS % 2, IDS),
    "weighted group": lambda: cuminc.CensoringWeightedIncidence().fit(X, Y, IDS),
    "pseudo-values": lambda: cuminc.pseudo_values(Y, 1, cause=1, group=IDS),
    "pseudo-value times": lambda: cuminc.pseudo_values(Y, DATA.time, cause=1),
    "rates": lambda: cuminc.PiecewiseHazards(breaks=[1, 2]).fit(Y, IDS),
    "breaks": lambda: cuminc.PiecewiseHazards(breaks=np.sort(DATA.time)).fit(Y),
    "states": lambda: histories(IDS),
    "state groups": lambda: cuminc.MultiState().fit(histories(DATA.event), IDS),
    "audit": lambda: metrics.fairness(Y, RISK, 1, cause=1, group=IDS, threshold=0.5),
    "metric censoring": lambda: metrics.concordance(Y, RISK, 1, cause=1, censoring_group=IDS),
    "prediction": lambda: FineGray(cause=1).fit(X, Y).predict_cif(X, DATA.time),
    "risk table": lambda: FineGray(cause=1).fit(X, Y).predict_risk(X, DATA.time),
    "summary": lambda: AalenJohansen().fit(Y, IDS % 10_000).summary(DATA.time),
}
#: Within the limits, but beyond the cap.
TOO_LARGE = {
    "prediction": lambda: FineGray(cause=1).fit(X, Y).predict_cif(X, np.linspace(1, 9, 5000)),
    "pseudo-values": lambda: cuminc.pseudo_values(Y, np.linspace(1, 9, 3000), cause=1),
    "causes": lambda: AalenJohansen().fit(Outcome(DATA.time, SOME)),
    "levels": lambda: FineGray(cause=1, formula="C(a)").fit(FRAME, Y, censoring_group=IDS % 2),
}


def main():
    warnings.simplefilter("ignore")
    FineGray(cause=1).fit(X, Y)  # Threads reserve their address space when they start.
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * resource.getpagesize() + 1_000_000_000
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    wrong = 0
    for calls, expected in ((REFUSED, cuminc.InputError), (TOO_LARGE, MemoryError)):
        for name, call in calls.items():
            start = time.monotonic()
            outcome = None
            try:
                call()
            except Exception as error:
                outcome = error
            wrong += not isinstance(outcome, expected)
            print(f"{name}, {time.monotonic() - start:.1f} s: {outcome!r}"[:250], flush=True)
    FineGray(cause=1).fit(X, Y)
    return wrong


if __name__ == "__main__":
    sys.exit(main())
