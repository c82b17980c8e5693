"""The regression whose predictions an adjusted analysis averages."""

from collections.abc import Hashable

from cuminc._boosting.estimator import BoostedHazards
from cuminc._data.frames import Frame
from cuminc._data.sample import Sample
from cuminc._errors import InputError, show
from cuminc._regression.cox import CauseSpecificCox
from cuminc._regression.fine_gray import FineGray

Regression = CauseSpecificCox | FineGray


def causes_to_model(
    model: Regression | BoostedHazards, sample: Sample, cause: Hashable
) -> Hashable | list[Hashable]:
    """Fine-Gray needs only the ``cause``, and Cox all that occur beside it."""
    if isinstance(model, FineGray):
        return cause
    if model.cause is not None:
        raise InputError(
            "A risk depends on all causes, so outcome_model must leave its cause at None."
        )
    occurring = sample.cohort.occurring_causes()
    return [own for own in sample.cohort.causes if own in occurring or own == cause]


def share_options(model: Regression | BoostedHazards, shared: dict[str, object]) -> None:
    """Set the options that all models of the analysis must agree on."""
    defaults = type(model)().get_params()
    for name, value in model.get_params().items():
        if name in shared and value != defaults[name] and value != shared[name]:
            raise InputError(
                f"outcome_model has {name}={show(value)}. Set that on AdjustedIncidence instead."
            )
    model.set_params(**{name: value for name, value in shared.items() if name in defaults})


def fit_to_sample(
    model: Regression,
    sample: Sample,
    frame: Frame,
    roles: dict[str, list[str]],
    variables: list[str],
) -> None:
    """``frame`` is the sample's, with the treatment as a category."""
    own = ["sample_weight", "cluster", "strata"]
    if isinstance(model, FineGray):
        own += ["censoring_group", "closing_time"]
    columns = {role: roles[role] for role in own if roles[role]}
    needed = {*variables, *(name for names in columns.values() for name in names)}
    assert sample.rows is not None
    outcome = sample.outcome._unindexed(sample.rows)
    model.fit(frame.without(set(frame.names) - needed), outcome, **columns)
