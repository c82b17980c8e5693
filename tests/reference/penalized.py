"""Rewrite comprisk's penalised fits: ``python -m tests.reference.penalized``."""

import json
from importlib.metadata import version

import comprisk

from tests.support import datasets

if __name__ == "__main__":
    data = datasets.load("untied")
    cases = []
    X = data[["x1", "x2", "x3", "weight", "offset"]].to_numpy()
    for penalty, l1_ratio in [("lasso", 1.0), ("elasticnet", 0.4), ("ridge", 0.0)]:
        options = {
            "penalty": penalty,
            "l1_ratio": l1_ratio or 1.0,
            "tol": 1e-12,
            "max_iter": 100_000,
        }
        model = comprisk.PenalizedFineGrayRegression(lambdas=[0.05, 0.02, 0.005], **options)
        model.fit(X, time=data.time.to_numpy(), event=data.event.to_numpy())
        path = {"alphas": model.lambdas_.tolist(), "path": model.coef_path_.T.tolist()}
        cases.append({"penalty": penalty, "l1_ratio": l1_ratio, **path})
    content = {"packages": {"comprisk": version("comprisk")}, "values": cases}
    (datasets.REFERENCE / "penalized.json").write_text(json.dumps(content) + "\n")
