"""The paragraph on methods says what was done, and nothing that was not."""

from pathlib import Path

import numpy as np
import pytest

import cuminc
from cuminc import AalenJohansen, AdjustedIncidence, CauseSpecificCox, FineGray, Histories, Outcome
from cuminc._paragraph import REFERENCES
from tests.support.people import outcome_of, people

DATA = people()
Y = outcome_of(DATA)
LATE = Outcome(DATA.time, DATA.event, entry=DATA.time * (DATA.index % 3 == 0) / 2)
GAPS = DATA.assign(x=DATA.x.where(DATA.index >= 7))
STAYS = Histories.from_event_times(
    {"ill": DATA.time.where(DATA.event == 1)}, end=DATA.time, absorbing="ill"
)

CASES = [
    (
        lambda: FineGray(cause=1, formula="x", weight_type="frequency").fit(
            DATA, Y, np.full(400, 3)
        ),
        ["400 rows", "1,200 in all"],
        ["weighted,"],
    ),
    (
        lambda: AalenJohansen().fit(Outcome(DATA.time.round(), DATA.event)),
        ["400 rows"],
        ["stood for"],
    ),
    (
        lambda: CauseSpecificCox(formula="cr(x, df=4) + stage", missing="drop").fit(
            GAPS, Y, strata="sex"
        ),
        [
            "Cox regression",
            "Efron's",
            "model-based",
            "7 rows with missing",
            "(reference I)",
            "2 strata of sex",
        ],
        ["robust", "Breslow", "weighted", "delayed"],
    ),
    (
        lambda: FineGray(cause=1, formula="x", censoring_formula="z", conf_level=0.9).fit(
            DATA, Y, sample_weight="w", cluster=DATA.index // 4, censoring_group="sex"
        ),
        [
            "with cause 2 competing",
            "Breslow's",
            "censoring on z, within each level of sex",
            "100 clusters",
            "90%",
        ],
        ["Kaplan-Meier", "left out", "small samples"],
    ),
    (
        lambda: FineGray(cause=1, formula="x", time_varying={"x": [3]}, small_sample=True).fit(
            DATA, LATE
        ),
        [
            "delayed entry",
            "Geskus RB",
            "effect of x was allowed to change",
            "small samples",
            "Kaplan-Meier",
        ],
        ["clusters"],
    ),
    (
        lambda: AalenJohansen(conf_type="logit", start_time=1).fit(Y, DATA.sex),
        ["in each level of sex", "Aalen's variance", "logit scale", "landmark, time 1"],
        ["jackknife"],
    ),
    (lambda: AalenJohansen().fit(LATE), ["infinitesimal jackknife", "log-log"], ["in each"]),
    (
        lambda: AdjustedIncidence(cause=1, formula="x", trim=0.05, treated="F").fit(DATA, Y, "sex"),
        [
            "augmented",
            "logistic regression on x",
            "under 0.05",
            "the group F",
            "model on sex and x",
        ],
        ["multinomial"],
    ),
    (
        lambda: AdjustedIncidence(cause=1, formula="x", method="g-formula").fit(DATA, Y, "stage"),
        ["g-formula", "Cox model for each cause on stage and x"],
        ["Propensity", "censoring weights"],
    ),
    (
        lambda: cuminc.StandardizedIncidence().fit(Y, strata=DATA.stage),
        ["in 3 strata of stage"],
        ["standard population"],
    ),
    (
        lambda: cuminc.CensoringWeightedIncidence().fit(DATA[["z"]], Y),
        ["hazards model on z."],
        ["within"],
    ),
    (
        lambda: cuminc.PenalizedFineGrayCV(cause=1, formula="x + z", cv=3, n_alphas=5).fit(DATA, Y),
        ["lasso", "3-fold"],
        ["Wald"],
    ),
    (
        lambda: cuminc.PenalizedCauseSpecificCox(formula="x", l1_ratio=0).fit(DATA, Y),
        ["ridge"],
        ["fold"],
    ),
    (lambda: cuminc.MultiState().fit(STAYS), ["400 subjects", "jackknife"], ["clusters"]),
    (
        lambda: cuminc.PiecewiseHazards(breaks=[2, 5]).fit(Y),
        ["times 2 and 5", "Poisson"],
        ["scenario"],
    ),
    (
        lambda: cuminc.pool(AalenJohansen().fit(Y, np.roll(DATA.sex, at)) for at in range(3)),
        ["each of 3 imputed", "Barnard J", "Aalen OO"],
        [],
    ),
]


@pytest.mark.parametrize(("make", "said", "unsaid"), CASES)
@pytest.mark.filterwarnings("ignore::cuminc.DataWarning")
def test_it_follows_the_fit(make, said, unsaid):
    text = make().methods()
    assert [own for own in said if own not in text] == []
    assert [own for own in unsaid if own in text.splitlines()[0]] == []
    assert text.splitlines()[0].endswith(f"cuminc, version {cuminc.__version__}.")


def test_labels_and_loaded_models(tmp_path):
    FineGray(cause=1, formula="sex", ties="efron").fit(DATA, Y).save(tmp_path / "model.cuminc")
    text = cuminc.load(tmp_path / "model.cuminc").methods(
        labels={"F": "women", ("cause", 1): "relapse"}
    )
    assert all(own in text for own in ("hazard of relapse", "sex (reference women)", "Efron's"))
    with pytest.raises(cuminc.NotFittedError):
        FineGray().methods()


def test_the_manual_has_each_reference():
    manual = " ".join(
        (Path(__file__).parents[2] / "docs/references.md").read_text("utf-8").lower().split()
    )
    titles = [own.split(". ")[1].lower() for own in REFERENCES.values()]
    assert [title for title in titles if title not in manual] == []
