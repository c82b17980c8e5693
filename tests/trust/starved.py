"""Runs each analysis with ever more memory until it succeeds. It prints what went wrong.

python -m tests.trust.starved 200000 1.1    # the rows, and how fast the allowance grows
"""

import gc
import resource
import sys
import warnings

import numpy as np

import cuminc
from cuminc import AalenJohansen, CauseSpecificCox, FineGray, Outcome, metrics


def analyses(rows):
    data = cuminc.simulate.cause_specific(rows)
    X = data.X[:, :2].copy()
    y = data.y
    ids = np.arange(rows)
    late = Outcome(data.time, data.event, entry=data.time * (ids % 3) / 4, subject=ids)
    risk = 1 / (1 + np.exp(X[:, 0]))
    weight = 1.0 + ids % 3
    times = np.linspace(0.1, 5, 20)
    stays = cuminc.simulate.multistate(rows // 3).histories
    matched = FineGray(cause=1).fit(X, y, strata=ids // 2)
    cox = CauseSpecificCox().fit(X, y)
    curves = AalenJohansen().fit(late, ids % 2, weight, ids // 4)
    modelled = FineGray(cause=1, censoring_formula="x0", small_sample=True)
    return {
        "curves": lambda: AalenJohansen().fit(late, ids % 2, weight, ids // 4).hazards(),
        "bands": lambda: curves.bands(cause=1, n_simulations=100),
        "masking": lambda: curves.risk_table(times, mask_below=5),
        "gray": lambda: cuminc.gray_test(y, ids % 3),
        "robust gray": lambda: cuminc.gray_test(late, ids % 3, cluster=ids // 4),
        "fine-gray": lambda: FineGray(cause=1, ties="efron").fit(X, late, weight, strata=ids % 5),
        "censoring": lambda: modelled.fit(X, y, closing_time=data.time + ids % 2),
        "matched risk": lambda: matched.predict_risk(X[:1], times, strata=0),
        "cox risks": lambda: cox.predict_cif(X, times[:3], cause=1),
        "residuals": lambda: cox.test_proportionality(),
        "lasso": lambda: cuminc.PenalizedFineGray(cause=1, alpha=0.01, n_alphas=2).fit(X, y),
        "pseudo-values": lambda: cuminc.pseudo_values(y, times, cause=1),
        "adjusted": lambda: cuminc.AdjustedIncidence(cause=1).fit(X, y, ids % 2).summary(2),
        "metrics": lambda: [own(y, risk, 2, cause=1) for own in (metrics.auc, metrics.concordance)],
        "sensitivity": lambda: cuminc.censoring_sensitivity(y, 2, cause=1),
        "states": lambda: cuminc.MultiState().fit(stays).summary(2),
    }


def attempt(call, allowance):
    """What the call raises with so many more bytes of address space; None if it succeeds."""
    gc.collect(0)
    with open("/proc/self/statm") as sizes:
        cap = int(sizes.read().split()[0]) * resource.getpagesize() + int(allowance)
    limits = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    try:
        call()
    except BaseException as error:
        return type(error), str(error)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    return None


def main(rows, growth):
    warnings.simplefilter("ignore")
    wrong = from_core = 0
    # Threads, imports and the buffers of BLAS take their memory on first use.
    for call in analyses(3000).values():
        call()
    for name, call in analyses(rows).items():
        print(name, flush=True)
        allowance = 2e6
        while failure := attempt(call, allowance):
            from_core += "could not get another" in failure[1]
            if not issubclass(failure[0], MemoryError):
                print(f"With {allowance:.0f} bytes: {failure}", flush=True)
                wrong += 1
                break
            allowance = max(allowance * growth, allowance + 2e6)
    print(f"The core ran out of memory {from_core} times.")
    return wrong or from_core < 20


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), float(sys.argv[2])) if sys.argv[1:] else main(150_000, 1.4))
