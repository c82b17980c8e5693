"""The forest plot of hazard ratios."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cuminc
from cuminc import CauseSpecificCox, FineGray, InputError
from cuminc._plots.forest import Estimate, Forest, Row, draw_forest
from cuminc._plots.look import Look
from tests.support.datasets import load, outcome
from tests.support.legibility import drawn_texts, faults, words
from tests.support.people import outcome_of, people

DATA = load("untied")
Y = outcome(DATA)
COX = CauseSpecificCox(formula="x1 + group").fit(DATA, Y)


def lines_of(ax):
    """The text beside the intervals, line by line from the top and then from the left."""
    lines = {}
    boxes = {text: box for text, box in drawn_texts(ax.figure).items() if text in ax.texts}
    for text in sorted(boxes, key=lambda own: boxes[own].x0):
        height = -1 if text.xycoords == "axes fraction" else text.xy[1]
        lines.setdefault(round(height, 6), []).append(text.get_text())
    return [lines[height] for height in sorted(lines)]


def test_its_text_is_that_of_the_table():
    options = {"cause": 1, "per": {"x1": 2}, "labels": {"group": "Arm"}, "style": "lancet"}
    header, cause, *lines = lines_of(COX.plot(counts=True, p_values=True, **options))
    assert (header, cause) == (["Events/N", "csHR (95% CI)", "p"], ["Cause 1"])
    number, _, *levels = COX.table(**options).to_frame().to_numpy().tolist()
    assert lines[0] == [cell for cell in number if cell]
    assert lines[1] == ["Arm"]
    assert lines[2:] == [[cell for cell in row[1:] if cell] for row in levels]


def test_marks_stand_beside_their_text():
    fine_gray = FineGray(cause=1, formula="group + x1").fit(DATA, Y)
    ax = COX.plot(fine_gray, cause=1, terms=["group", "x1"], colors=["red", "blue"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["csHR", "SHR"]
    marks = ax.lines[1]
    assert marks.get_color() == "blue"
    table = fine_gray.summary()
    assert_allclose(marks.get_xdata(), table.SHR)
    ends = np.array(ax.collections[1].get_segments())
    assert_allclose(ends[:, :, 0], table[["SHR_low", "SHR_high"]])
    assert_allclose(ends[:, 0, 1], marks.get_ydata())
    beside = {text.xy[1]: text.get_text() for text in ax.texts if text.xy[0] == 1}
    assert [beside[y][:4] for y in marks.get_ydata()] == [f"{own:.2f}" for own in table.SHR]


def test_terms_may_name_one_level():
    labels = [line[0] for line in lines_of(COX.plot(cause=2, terms=["group[T.c]", "x1"]))]
    assert labels[1:] == ["Cause 2", "group", "a", "c", "x1"]


def test_a_spline_has_its_joint_test_or_ratios_at_values():
    model = FineGray(cause=1, formula="cr(x1, df=3)").fit(DATA, Y)
    p_value = model.table().to_frame().iloc[0, -1]
    for terms in (None, "x1", model.terms_[0]):
        ((label, text),) = lines_of(model.plot(terms=terms))[2:]
        assert label == "x1 (spline)"
        assert text.startswith("Overall p")
        assert text.endswith(p_value.lstrip("<>"))
    lines = lines_of(model.plot(at={"x1": [0, -1, 1]}))[3:]
    assert [line[0] for line in lines] == ["-1", "0", "1"]
    assert lines[1][1] == "Reference"


def test_models_with_other_references_and_counts_can_be_named_and_masked():
    other = CauseSpecificCox(formula="C(group, reference='b')").fit(DATA[:150], outcome(DATA[:150]))
    ax = COX.plot(other, cause=3, names=["All", "Some"], counts=True, mask_below=30)
    assert {"All, csHR", "Some, csHR", "*"} <= set(words(ax))
    assert faults(ax.figure) == []


def test_bad_options():
    with pytest.raises(InputError, match="Pass counts=True too"):
        COX.plot(mask_below=5)
    with pytest.raises(InputError, match="terms"):
        COX.plot(terms="x9")


def test_differences_have_a_linear_axis_through_zero():
    rows = [Row("Men", {"": Estimate(-2, -3, -1, "-2")}), Row("Women", {"": Estimate.only("NE")})]
    ax = draw_forest(Forest(rows=rows, axis_title="x", estimate_title="RD", ratios=False), Look())
    assert ax.get_xscale() == "linear"
    assert ax.get_xlim()[0] < -3 < 0 < ax.get_xlim()[1]
    assert lines_of(ax) == [["RD"], ["Men", "-2"], ["Women", "NE"]]


def test_subgroups_keep_a_fits_design_or_say_so_and_warn_of_a_forest_without_room():
    data = people(800).assign(arm=np.where(np.arange(800) % 2, "Anticoagulation", "Observation"))
    y = outcome_of(data)
    model = cuminc.CauseSpecificCox(cause=1, formula="arm + x").fit(data, y, "w", strata="site")
    with pytest.raises(cuminc.InputError, match="model was fitted with 'sample_weight', 'strata'"):
        cuminc.subgroups(model, data, y, exposure="arm", by="sex")
    result = cuminc.subgroups(
        model, data, y, exposure="arm", by="sex", sample_weight="w", strata="site"
    )
    assert result.summary().estimate[0] == pytest.approx(model.coef_[0, 0])
    with pytest.warns(cuminc.DataWarning, match="inches for the confidence intervals"):
        result.plot(width=3.5)
    assert result.plot(width=3.5, counts=False).get_position().width > 0.18
