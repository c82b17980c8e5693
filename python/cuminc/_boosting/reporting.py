"""What a boosted model says of itself: a table of its trees, and a paragraph on methods."""

from typing import Any

import numpy as np
import pandas as pd

from cuminc._boosting.result import Boosted
from cuminc._boosting.shapes import SHAPES
from cuminc._data.labels import label_column
from cuminc._data.paragraph import DELAYED_ENTRY, add_landmark_and_weights
from cuminc._errors import plural
from cuminc._paragraph import Paragraph, in_words
from cuminc._tables import Report


def growth_table(model: Boosted) -> pd.DataFrame:
    """By cause and shape: the trees of each model, and what they gained."""
    places = [
        (at, score)
        for at, multipliers in enumerate(model.shapes.multipliers)
        for score in np.flatnonzero(multipliers.any(axis=0))
    ]
    stages = [[own for own in model.stages[at] if own.score == score] for at, score in places]
    return pd.DataFrame(
        {
            "cause": label_column(model.fitted.causes, [at for at, _ in places]),
            "shape": [SHAPES[score] for _, score in places],
            "n_trees": [sum(own.n_kept for own in group) for group in stages],
            "n_grown": [sum(own.n_grown for own in group) for group in stages],
            "gain": [float(sum(own.gain for own in group)) for group in stages],
        }
    )


def report(model: Boosted) -> Report:
    fitted = model.fitted
    events = in_words(f"{fit.n_events:,}" for fit in fitted.fits)
    covariates = plural(len(model.features.variables), "covariate")
    lines = [
        f"Boosted {fitted.hazard} hazards: {fitted.n_rows:,} rows, {events} events, {covariates}."
    ]
    if fitted.n_dropped:
        lines.append(f"Left out: {plural(fitted.n_dropped, 'incomplete row')}.")
    if not any(len(own.trees) for own in model.ensembles):
        lines.append("No trees were kept, so this is the model that boosting started from.")
    return lines, growth_table(model)


def add_boosted(paragraph: Paragraph, model: Boosted, options: dict[str, Any]) -> None:
    """``options`` are the estimator's."""
    fitted = model.fitted
    names = paragraph.names
    hazards = "hazards" if len(fitted.causes) > 1 else "hazard"
    start = ", starting from a linear model with a ridge penalty" * bool(options["linear_start"])
    paragraph.add(
        f"We modelled the {fitted.hazard} {hazards} of {paragraph.causes(fitted.causes)} by "
        "gradient-boosted trees (Friedman, 2001), grown with LightGBM (Ke et al., 2017) on the partial "
        f"likelihood of {_LIKELIHOODS[fitted.hazard]}{start}."
    )
    events = in_words(f"{fit.n_events:,}" for fit in fitted.fits)
    paragraph.add(f"The fit used {fitted.n_rows:,} rows with {events} events.")
    paragraph.add_dropped(fitted.n_dropped)
    variables = model.features.variables
    paragraph.add(f"The covariates were {in_words(names.variable(own.name) for own in variables)}.")
    if gaps := in_words(names.variable(own.name) for own in variables if own.has_missing):
        paragraph.add(f"Missing values of {gaps} were kept, as a value of their own.")
    if constrained := in_words(map(names.variable, options["monotone"] or {})):
        paragraph.add(f"The effect of {constrained} was constrained to be monotone.")
    if model.enters_late:
        paragraph.add(DELAYED_ENTRY)
    add_landmark_and_weights(paragraph, fitted.start_time, weighted=fitted.sampling_weights)
    if fitted.strata is not None:
        paragraph.add(f"Each of {len(fitted.strata):,} strata had its own baseline hazard.")
    if (n_periods := len(model.shapes.ends) + 1) > 1:
        paragraph.add(f"Effects could change smoothly over {n_periods} periods of time.")
    counts = in_words(f"{sum(own.n_kept for own in stages):,}" for stages in model.stages)
    paragraph.add(
        f"A model had {counts} trees, with a depth of at most {options['max_depth']} and a learning "
        f"rate of {options['learning_rate']:g}."
    )
    if options["cv"] is not None:
        averaged = f", and {model.n_models} models with different folds were averaged"
        paragraph.add(
            "Their number was chosen by the partial likelihood of one held-out fold in "
            f"{options['cv']}, drawn by {model.held_out}{averaged * (model.n_models > 1)}."
        )


_LIKELIHOODS = {
    "cause-specific": "Cox's model (Cox, 1972)",
    "subdistribution": "the Fine-Gray model (Fine and Gray, 1999)",
}
