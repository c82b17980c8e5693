"""A fitted boosted model."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cuminc._boosting.ensemble import Ensemble, used_scores
from cuminc._boosting.features import Features, plain_design
from cuminc._boosting.growing import Stage
from cuminc._boosting.shapes import Shapes
from cuminc._data.columns import Column
from cuminc._data.frames import Frame
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.prediction import read_new_rows
from cuminc._runtime import Runtime

#: What the folds kept whole.
HeldOut = Literal["row", "person", "cluster"]


@dataclass(frozen=True, kw_only=True)
class Boosted:
    features: Features
    shapes: Shapes
    #: By cause.
    ensembles: list[Ensemble]
    stages: list[list[Stage]]
    n_models: int
    held_out: HeldOut
    enters_late: bool
    #: The proportional-hazards model whose covariates are the scores in use, each with the coefficient 1
    #: times its multiplier. It has the baselines, and makes all predictions.
    fitted: Fitted
    #: Some of the training rows, for the importance; or, if it was loaded from a file, that itself.
    sample: np.ndarray | None
    importance: np.ndarray | None = None

    def read(self, X: object) -> tuple[Frame, np.ndarray]:
        """New rows, and their values."""
        design = plain_design(self.features.names, self.features.width)
        frame = design.align(read_new_rows(replace(self.fitted, design=design), X))
        return frame, self.features.values(frame)

    def with_scores(self, runtime: Runtime, X: object) -> Frame:
        """New rows, with the columns that ``fitted`` reads."""
        frame, values = self.read(X)
        scores = used_scores(runtime, self.ensembles, values)
        pairs = zip(self.fitted.design.names, scores.T, strict=True)
        return frame.with_columns({name: Column(name, own) for name, own in pairs})
