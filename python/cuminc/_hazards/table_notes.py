"""The footnotes of a table of hazard ratios."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cuminc._hazards.fitted import Fitted
from cuminc._hazards.lines import Listing, Variable, with_several_terms
from cuminc._paragraph import in_words

_MEASURES = {
    "cause-specific": "csHR, cause-specific hazard ratio from a Cox model",
    "subdistribution": "SHR, subdistribution hazard ratio from a Fine-Gray model",
}


def notes_on_models(
    models: Sequence[tuple[str, Fitted]], listing: Listing, threshold: int = 0
) -> list[str]:
    """Each comes with its name, which may be empty. Those that are described alike share a note."""
    named: dict[str, list[str]] = {}
    for name, model in models:
        named.setdefault(_description(model, listing, threshold), []).append(name)
    notes = [
        f"{', '.join(names)}: {text}" if len(named) > 1 and all(names) else text
        for text, names in named.items()
    ]
    firsts = [model.each_imputation()[0] for _, model in models]
    rows = [model.training for model in firsts if model.training is not None]
    if rows and any(model.imputations for _, model in models):
        notes.append("Imputed counts are rounded means.")
    if any(own.cohort.sampling_weights for own in rows):
        notes.append("Events/N is not weighted.")
    if any(own.cohort.has_split_rows for own in rows):
        notes.append("In Events/N, each person has the covariates of the end of their follow-up.")
    several = [name for _, model in models for name in with_several_terms(model.design)]
    if apart := [
        listing.names.variable(name) for name in dict.fromkeys(several) if name not in listing.at
    ]:
        notes.append(f"The terms of {in_words(apart)} act together, so none is a ratio by itself.")
    return [*notes, "CI, confidence interval."]


def _description(model: Fitted, listing: Listing, threshold: int) -> str:
    numbers = listing.numbers
    n_imputations = len(model.imputations)
    model = model.each_imputation()[0]
    training = model.training
    parts = [f"{'robust' if model.variance == 'robust' else 'model-based'} variance"]
    if training is not None and training.cohort.in_clusters:
        parts[0] = "cluster-robust variance"
    if np.isfinite(model.fits[0].df).any():
        parts[0] += " with t intervals"
    if training is not None:
        parts.append(f"{training.ties.capitalize()} ties")
    if model.sampling_weights:
        parts.append("weighted")
    if model.strata is not None:
        columns = model.named_columns.get("strata")
        by = columns and f" by {', '.join(map(listing.names.variable, columns))}"
        parts.append(f"stratified{by or ''}")
    if model.offset_centre is not None:
        parts.append("with an offset")
    if model.start_time is not None:
        parts.append(f"from time {numbers.exact(model.start_time)}")
    if 0 < model.n_dropped < threshold:
        parts.append("incomplete rows left out")
    elif model.n_dropped:
        rows = "row" if model.n_dropped == 1 else "rows"
        parts.append(f"{numbers.fixed(model.n_dropped)} incomplete {rows} left out")
    if n_imputations:
        parts.append(f"{n_imputations} imputations pooled by Rubin's rules")
    return f"{_MEASURES[model.hazard]} ({'; '.join(parts)})."


def notes_on_rows(
    models: Sequence[tuple[str, Mapping[str, Variable]]],
    keys: Sequence[str],
    *,
    univariable: bool,
    p_values: bool,
) -> Iterator[str]:
    """``keys`` are those of the variables that are listed."""
    every = [variable for _, own in models for variable in own.values()]
    listed = [variable for variable in every if variable.key in keys]
    if univariable:
        yield "Univariable estimates are from the same rows as multivariable ones."
    unlisted = [
        (name, "; ".join(variable.title for variable in own.values() if variable.key not in keys))
        for name, own in models
    ]
    alike = len({titles for _, titles in unlisted}) == 1
    for at, (name, titles) in enumerate(unlisted[:1] if alike else unlisted, 1):
        if titles:
            start = "Also" if alike else f"{name or f'Model {at}'} is also"
            yield f"{start} adjusted for: {titles}."
    if any(variable.is_interaction for variable in every):
        yield (
            "The ratio of a variable in an interaction holds where the other is at its reference "
            "level, or 0. An interaction's rows multiply it."
        )
    if any(line.label.endswith("(t)") for variable in listed for line in variable.lines):
        yield "A ratio with a function of time t holds where that is 0, and is multiplied per unit of it."
    if any(not variable.lines for variable in listed):
        yield "A spline or polynomial has no single ratio."
    if p_values:
        joint = any(len(variable.parameters) > 1 for variable in listed)
        yield "p, Wald test" + "; on a variable's own row, of all its coefficients" * joint + "."
