"""A boosted model as the content of a file, and back. The names here are the file format."""

from typing import Any, get_args

import numpy as np

from cuminc._boosting.baselines import score_names
from cuminc._boosting.ensemble import Ensemble
from cuminc._boosting.features import Features, Variable, plain_design
from cuminc._boosting.growing import Stage
from cuminc._boosting.linear import Start
from cuminc._boosting.result import Boosted, HeldOut
from cuminc._boosting.shapes import SHAPES, Shapes
from cuminc._boosting.trees import Trees
from cuminc._hazards.specification import Hazard
from cuminc._runtime import Runtime
from cuminc._storage import fields, regression
from cuminc._storage.fields import Number, check, pick

_VARIABLE = {"name": str, "has_missing": bool, "typical": Number}
_STAGE = {"score": int, "n_kept": int, "n_grown": int, "gain": Number}
_MODEL = {"n_models": int, "held_out": str, "enters_late": bool}
_TREES = {
    "starts": np.uint32,
    "score": np.uint32,
    "feature": np.uint32,
    "value": np.float64,
    "left": np.uint32,
    "right": np.uint32,
    "missing_left": np.uint32,
    "cover": np.float64,
    "set_starts": np.uint32,
    "sets": np.uint32,
}


def to_content(model: Boosted, importance: np.ndarray) -> dict[str, Any]:
    causes = [
        {
            "starts": [
                {
                    "knots": start.knots.tolist(),
                    "values": start.values.tolist(),
                    "if_missing": start.if_missing,
                }
                for start in ensemble.starts
            ],
            "trees": pick(ensemble.trees, *_TREES),
            "stages": [pick(stage, *_STAGE) for stage in stages],
        }
        for ensemble, stages in zip(model.ensembles, model.stages, strict=True)
    ]
    boosting = {
        "variables": [pick(own, "levels", *_VARIABLE) for own in model.features.variables],
        "width": model.features.width,
        "shapes": pick(model.shapes, "ends", "shares", "multipliers"),
        "causes": causes,
        "importance": importance,
        **pick(model, *_MODEL),
    }
    return {"model": regression.to_content(model.fitted), "boosting": boosting}


def read(document: dict[str, Any]) -> Boosted:
    content = document["boosting"]
    records = fields.list_of(content["causes"], dict)
    hazard = document["options"]["hazard"]
    check(hazard in get_args(Hazard), "the hazard")
    # Like a penalised model, that of the scores has no covariance.
    fitted = regression.reader(hazard, penalized=True)(document | {"alpha": [0.0] * len(records)})
    features = _features(content)
    shapes = _shapes(content["shapes"], len(fitted.fits))
    ensembles = [_ensemble(record, features, shapes.n_scores) for record in records]
    expected = plain_design(score_names(ensembles))
    check(len(ensembles) == len(fitted.fits) and fitted.design == expected, "the list of scores")
    check(fitted.offset_centre is None, "the offset")
    check(content["held_out"] in get_args(HeldOut), "who was held out")
    return Boosted(
        features=features,
        shapes=shapes,
        ensembles=ensembles,
        stages=[[_stage(own) for own in record["stages"]] for record in records],
        fitted=fitted,
        sample=None,
        importance=fields.array(content["importance"], len(records), len(features.variables), 2),
        **fields.typed(content, _MODEL),
    )


def _features(content: dict[str, Any]) -> Features:
    variables = []
    for record in fields.list_of(content["variables"], dict):
        levels = None if record["levels"] is None else fields.labels(record["levels"])
        variables.append(Variable(levels=levels, **fields.typed(record, _VARIABLE)))
        typical = record["typical"]
        check(np.isfinite(typical) if levels is None else typical in range(len(levels)), "a value")
    features = Features(variables, **fields.typed(content, {"width": int | None}))
    fields.labels(features.names)
    return features


def _shapes(record: dict[str, Any], n_causes: int) -> Shapes:
    ends = fields.rising(record["ends"])
    size = (n_causes, len(ends) + 1)
    n_scores = min(len(SHAPES), len(ends) + 1)
    return Shapes(
        starts=np.zeros(0, np.uint32),
        ends=ends,
        shares=fields.array(record["shares"], *size),
        multipliers=fields.array(record["multipliers"], *size, n_scores),
    )


def _ensemble(record: dict[str, Any], features: Features, n_scores: int) -> Ensemble:
    starts = []
    for own, variable in zip(record["starts"], features.variables, strict=True):
        knots = np.array(fields.list_of(own["knots"], Number), dtype=np.float64)
        size = len(knots) or variable.n_codes
        values = np.array(fields.list_of(own["values"], Number, size), dtype=np.float64)
        start = Start(knots=knots, values=values, **fields.typed(own, {"if_missing": Number}))
        check(np.isfinite([*knots, *values, start.if_missing]).all(), "the linear start")
        starts.append(start)
    arrays = {
        name: fields.shaped(record["trees"][name], len(record["trees"][name]), dtype=dtype)
        for name, dtype in _TREES.items()
    }
    ensemble = Ensemble(starts, Trees(**arrays), n_scores)
    # The core checks that they are trees before it walks them.
    ensemble.scores(Runtime.of(1), np.zeros((0, len(starts))))
    return ensemble


def _stage(record: dict[str, Any]) -> Stage:
    stage = Stage(**fields.typed(record, _STAGE))
    check(0 <= stage.score < len(SHAPES) and 0 <= stage.n_kept <= stage.n_grown < 2**31, "a stage")
    return stage
