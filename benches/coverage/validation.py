"""Groups that differ in censoring and in competing risk, and tests under their hypotheses."""

import numpy as np
import pandas as pd

import cuminc
from benches.coverage import cohorts
from benches.coverage.studies import DESIGN, beside, study, verdict

#: Three levels of a score; and by group, its competing and censoring rates.
RISKS = np.array([0.1, 0.3, 0.5])
RATES = np.array([0.15, 0.4, 0.9])
COMPETING = np.array([0.1, 0.9])
CENSORING = np.array([0.1, 0.8])
MIX = np.array([[0.5, 0.3, 0.2], [0.3, 0.3, 0.4]])
THRESHOLD = 0.3


def audited(random: np.random.Generator, n: int) -> tuple[cuminc.Outcome, np.ndarray, np.ndarray]:
    """An outcome, predicted risks at time 1, and groups."""
    group = random.integers(2, size=n)
    level = (random.random(n)[:, None] > MIX.cumsum(axis=1)[group, :2]).sum(axis=1)
    latent = random.exponential(size=(3, n)) / np.array(
        [CENSORING[group], RATES[level], COMPETING[group]]
    )
    return cuminc.Outcome(latent.min(axis=0), latent.argmin(axis=0)), RISKS[level], group


def true_rates(group: int) -> dict[str, float]:
    total = RATES + COMPETING[group]
    cases = MIX[group] * RATES / total * -np.expm1(-total)
    others = MIX[group] - cases
    positive = RISKS >= THRESHOLD
    return {
        "observed": cases.sum(),
        "predicted": MIX[group] @ RISKS,
        "tpr": cases[positive].sum() / cases.sum(),
        "fpr": others[positive].sum() / others.sum(),
        "ppv": cases[positive].sum() / MIX[group, positive].sum(),
        "npv": others[~positive].sum() / MIX[group, ~positive].sum(),
        "auc": cases @ (others.cumsum() - others / 2) / (cases.sum() * others.sum()),
        "brier": cases @ (1 - RISKS) ** 2 + others @ RISKS**2,
    }


@study
def audit(random: np.random.Generator) -> pd.DataFrame:
    y, risk, group = audited(random, 3000)
    table = cuminc.metrics.fairness(y, risk, 1, cause=1, group=group, threshold=THRESHOLD, n_jobs=1)
    first = true_rates(0)
    truth = true_rates(1)
    truth |= {f"{rate}_gap": truth[rate] - first[rate] for rate in ("tpr", "fpr")}
    own = table[table["group"] == 1]
    brier = cuminc.metrics.brier_score(y, risk, 1, cause=1, censoring_group=group, n_jobs=1)
    pooled = (first["brier"] + truth["brier"]) / 2
    return pd.concat(
        [beside(own, "{metric}", own["metric"].map(truth)), beside(brier, "Brier score", pooled)]
    )


@study
def proportionality(random: np.random.Generator) -> pd.DataFrame:
    data = cuminc.simulate.fine_gray(1000, seed=int(random.integers(2**31)))
    plain = cuminc.FineGray(cause=1, n_jobs=1).fit(data.X, data.y)
    rows = cohorts.registry(random, cohorts.fine_gray_events)
    full = cuminc.FineGray(cause=1, formula="x1 + x2", n_jobs=1).fit(
        rows, cohorts.outcome(rows), censoring_group="x2", **DESIGN
    )
    models = {"Fine-Gray test accepts": plain, "with every option": full}
    return pd.concat(
        verdict(name, model.test_proportionality()["p_value"].iloc[-1] > 0.05)
        for name, model in models.items()
    )
