"""Run without the extras: the package fits, is typed, and each other feature names its extra."""

from importlib.resources import files

import cuminc

data = cuminc.simulate.cause_specific(300)
model = cuminc.FineGray(cause=1).fit(data.X, data.y)
curves = cuminc.AalenJohansen().fit(data.y)
assert model.converged_
assert cuminc.metrics.auc(data.y, model.predict_cif(data.X, 5), 5, cause=1).estimate[0] > 0.5
assert "<table" in model.table()._repr_html_()
assert all((files("cuminc") / name).is_file() for name in ("py.typed", "_core.pyi"))

for extra, feature in [
    ("plot", curves.plot),
    ("plot", model.plot),
    ("tables", model.table().to_html),
    ("tables", lambda: cuminc.save_document("paper.docx", {"Table 1": model.table()})),
    ("parquet", lambda: cuminc.scan_parquet(".", time="time", event="event")),
    ("boost", lambda: cuminc.BoostedHazards().fit(data.X, data.y)),
    ("dask", lambda: cuminc.from_dask(None, time="time", event="event")),
]:
    message = ""
    try:
        feature()
    except ImportError as error:
        message = str(error)
    assert f"[{extra}]" in message, (extra, message)
