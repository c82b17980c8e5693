import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from cuminc import AalenJohansen, CauseSpecificCox, FineGray, InputError, gray_test, simulate
from tests.support.datasets import load, outcome

DATA = load("untied")
CURVES = AalenJohansen().fit(outcome(DATA), DATA.group)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def height(line, time):
    return line.get_ydata()[np.searchsorted(line.get_xdata(), time, side="right") - 1]


def test_curves_stand_over_their_counts():
    given = plt.subplots()[1]
    ax = CURVES.plot(cause=1, group=["c", "a"], times=[0, 5, 10], gray=True, ax=given)
    assert ax is given
    assert_allclose(
        [height(line, 10) for line in ax.lines],
        CURVES.summary(10, cause=1, group=["c", "a"]).estimate,
    )
    assert len({line.get_linestyle() for line in ax.lines}) == len(ax.collections) == 2
    column = [text.get_text() for text in ax.texts if text.xy == (5, 0)]
    counts = CURVES.risk_table(5, cause=1, group=["c", "a"])[
        ["n_at_risk", "n_events", "n_censored"]
    ]
    assert column == [str(count) for count in counts.to_numpy().ravel()]
    both = DATA[DATA.group != "b"]
    assert legend_of(ax) == [
        "c",
        "a",
        f"Gray's test: p = {gray_test(outcome(both), both.group).p_value[0]:.2g}",
    ]


def test_parts_can_be_left_out_or_masked():
    ax = CURVES.plot(limits=False, risk_table=False)
    assert (len(ax.lines), len(ax.collections), len(ax.texts)) == (9, 0, 0)
    assert len({(line.get_linestyle(), line.get_marker()) for line in ax.lines}) == 9
    assert "<5" in [text.get_text() for text in CURVES.plot(times=[0, 9], mask_below=5).texts]
    with pytest.raises(InputError, match="one matplotlib Axes"):
        CURVES.plot(ax=plt.figure())


def test_stacked_and_naive_figures():
    ax = CURVES.plot_stacked(group="a", times=[0, 10])
    top = ax.collections[2].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(1 - CURVES.survival(10, group="a").estimate[0])
    assert legend_of(ax) == ["Event-free", "3", "2", "1"]
    ax = CURVES.plot_net_risk(cause=2, group="b")
    row = CURVES.net_risk(8, cause=2, group="b").iloc[0]
    assert_allclose([height(line, 8) for line in ax.lines], [row.incidence, row.estimate])
    assert "hypothetical" in legend_of(ax)[1]


def test_the_forest_plot_sets_both_ratios_side_by_side():
    cox = CauseSpecificCox(formula="x1 + x2 + x3").fit(DATA, outcome(DATA))
    fine_gray = FineGray(cause=1, formula="x2 + x1").fit(DATA, outcome(DATA))
    ax = cox.plot(fine_gray, cause=1, terms=["x1", "x2"])
    assert legend_of(ax) == ["csHR: 1", "SHR: 1"]
    assert_allclose(ax.lines[1].get_xdata(), np.exp(fine_gray.coef_))
    assert np.round(ax.lines[1].get_ydata()).tolist() == [1, 0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "x2"]


def test_a_million_steps_make_a_small_file_and_move_no_visible_amount():
    fit = AalenJohansen().fit(simulate.cause_specific(1_000_000).y)
    ax = fit.plot()
    file = io.BytesIO()
    ax.figure.savefig(file, format="svg")
    assert len(file.getvalue()) < 1_500_000
    times = np.linspace(0, 19, 500)
    assert_allclose(height(ax.lines[0], times), fit.predict_cif(times, cause=1), atol=1e-3)


def test_labels_stay_plain_text():
    odd = {"a": "<b>x</b>", "b": "$5 \\oops $9", "c": "_hidden"}
    y = outcome(DATA, causes={1: "$\\bad$", 2: "<i>", 3: "_z"})
    curves = AalenJohansen().fit(y, DATA.group.map(odd))
    cox = CauseSpecificCox().fit({"$\\no$": DATA.x1, "<b>": DATA.group.map(odd)}, y)
    figures = [
        curves.plot(gray=True),
        curves.plot(cause="$\\bad$"),
        curves.plot_stacked(group="_hidden"),
    ]
    for ax in [*figures, curves.plot_net_risk(cause="$\\bad$"), cox.plot()]:
        ax.figure.canvas.draw()
        assert any("$\\bad$" in text.get_text() for text in ax.figure.findobj(Text))
    assert "_hidden" in legend_of(figures[1])
    for item in (y, curves, cox):
        page = item._repr_html_()
        assert "&lt;i&gt;" in page
        assert not any(markup in page for markup in ("<b>", "<i>", "$\\bad$"))
    assert "FineGray()" in FineGray()._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize("words", [8, 20])
def test_long_labels_leave_the_curves_their_room(words):
    arms = np.where(DATA.x1 > 0, "operation " * words + "A", "operation " * words + "B")
    ax = AalenJohansen().fit(outcome(DATA), arms).plot(cause=1)
    figure = ax.figure
    figure.draw_without_rendering()
    assert ax.get_position().width > 0.8
    for artist in [ax.get_legend(), *ax.texts]:
        box = artist.get_window_extent()
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
