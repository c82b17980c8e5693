"""What the tests of effects and of subgroups share."""

import numpy as np
import pandas as pd
from matplotlib.text import Text

from cuminc import CauseSpecificCox, FineGray, Outcome
from tests.support.datasets import load, outcome
from tests.support.registries import censor, constant_hazards


def as_in_r(model, formula):
    """The estimator, X, y and the arguments of ``fit`` for a case of effects.R."""
    data = load("tied")
    kind = FineGray if model == "crr" else CauseSpecificCox
    roles = {"sample_weight": "weight", "strata": "stratum", "cluster": "cluster"}
    designed = model == "design"
    return kind(cause=1, formula=formula), data, outcome(data, designed), roles if designed else {}


def patients(n=1500, seed=0):
    """Age and dose have curved effects on cause 1, and treatment the same effect in everyone."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": random.normal(62, 11, n).round(),
            "dose": random.lognormal(1, 0.8, n),
            "sex": random.choice(["F", "M"], n),
            "stage": random.choice(["I", "II", "III"], n),
            "grade": random.integers(1, 5, n),
            "treated": random.integers(0, 2, n),
        }
    )
    predictor = ((X.age - 55) / 25) ** 2 + 0.2 * np.log(X.dose) - 0.4 * X.treated
    hazards = constant_hazards(random, 0.05 * np.exp(predictor.to_numpy()), np.full(n, 0.06))
    time, event = censor(*hazards, random.uniform(2, 15, n))
    return X, Outcome(np.ceil(time * 100) / 100, event)


def clipped_texts(ax):
    """Those that reach beyond the figure."""
    figure = ax.figure
    figure.canvas.draw()
    ticks = [tick for axis in (ax.xaxis, ax.yaxis) for tick in axis.majorTicks + axis.minorTicks]
    of_ticks = {label for tick in ticks for label in (tick.label1, tick.label2)}
    texts = [own for own in figure.findobj(Text) if own.get_visible() and own not in of_ticks]
    whole = figure.bbox.padded(1)
    return [
        own.get_text()
        for own in texts
        if own.get_text() and whole.count_contains(own.get_window_extent().corners()) < 4
    ]
