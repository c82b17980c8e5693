import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from cuminc import (
    AalenJohansen,
    CauseSpecificCox,
    FineGray,
    InputError,
    Outcome,
    gray_test,
    simulate,
)
from cuminc._naming import Names
from tests.support.datasets import load, outcome
from tests.support.legibility import faults, words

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
    counts = []
    for group in ("c", "a"):
        rows = CURVES.risk_table(5, group=group)
        counts += [rows.n_at_risk[0], rows.n_events[0], rows.n_events[1:].sum(), rows.n_censored[0]]
    assert column == [str(count) for count in counts]
    both = DATA[DATA.group != "b"]
    assert legend_of(ax) == [
        "c",
        "a",
        f"Gray's test: p = {gray_test(outcome(both), both.group).p_value[0]:.2f}",
    ]


def test_parts_can_be_left_out_or_masked():
    ax = CURVES.plot(limits=False, risk_table=False, panels=False)
    assert (len(ax.lines), len(ax.collections), len(ax.texts)) == (9, 0, 0)
    assert len({(line.get_linestyle(), line.get_marker()) for line in ax.lines}) == 9
    assert "<5" in [text.get_text() for text in CURVES.plot(times=[0, 9], mask_below=5).texts]
    with pytest.raises(InputError, match="one matplotlib Axes"):
        CURVES.plot(ax=plt.figure())


def test_stacked_and_naive_figures():
    ax = CURVES.plot_stacked(group="a", times=[0, 10])
    top = ax.collections[2].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(1 - CURVES.survival(10, group="a").estimate[0])
    assert legend_of(ax) == ["Event-free", "Cause 3", "Cause 2", "Cause 1"]
    ax = CURVES.plot_net_risk(cause=2, group="b")
    row = CURVES.net_risk(8, cause=2, group="b").iloc[0]
    assert_allclose([height(line, 8) for line in ax.lines], [row.incidence, row.estimate])
    assert "hypothetical" in legend_of(ax)[1]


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


@pytest.mark.parametrize("length", [8, 20])
def test_long_labels_leave_the_curves_their_room(length):
    arms = np.where(DATA.x1 > 0, "operation " * length + "A", "operation " * length + "B")
    for kind in (True, "at_risk"):
        ax = AalenJohansen().fit(outcome(DATA), arms).plot(cause=1, risk_table=kind)
        assert faults(ax.figure) == []
        assert ax.get_position().width > 0.75


def counts_of(ax):
    """By the label of each row but the notes, in order: its counts."""
    rows = []
    for text in ax.texts:
        if text.xycoords == "axes fraction":
            rows.append((text.get_text(), []))
        else:
            rows[-1][1].append(text.get_text())
    return [(label, counts) for label, counts in rows if not label.endswith(".")]


def numbers_of(ax):
    return np.array([row for _, row in counts_of(ax) if row], dtype=int)


TIED = Outcome([1, 2, 2, 2, 3, 4, 4, 4], ["a", "a", "b", "-", "c", "a", "-", "-"], censored="-")


def test_the_counts_add_up_even_where_people_leave_at_a_tick():
    fit = AalenJohansen().fit(TIED)
    assert counts_of(fit.plot(cause="a", times=[0, 2, 4])) == [
        ("At risk", ["8", "7", "3"]),
        ("Events", ["0", "1", "2"]),
        ("Competing events", ["0", "0", "2"]),
        ("Censored", ["0", "0", "1"]),
    ]
    several = fit.plot(cause=["c", "a"], times=[0, 2, 4])
    assert [label for label, _ in counts_of(several)][1:4] == ["c", "a", "Competing events"]
    for ax in (several, fit.plot(), fit.plot_survival(), *fit.plot(panels=True).figure.axes):
        assert set(numbers_of(ax).sum(axis=0)) == {8}
    later = AalenJohansen(start_time=2).fit(TIED).plot(times=[2, 3, 4])
    assert set(numbers_of(later).sum(axis=0)) == {4}


def test_numbers_at_risk_alone():
    ax = CURVES.plot(cause=1, times=[0, 5], risk_table="at_risk")
    assert [label for label, _ in counts_of(ax)] == ["Number at risk", "a", "b", "c"]
    assert numbers_of(ax).ravel().tolist() == CURVES.risk_table([0, 5], cause=1).n_at_risk.tolist()


@pytest.mark.filterwarnings("ignore:Also withheld")
def test_a_masked_figure_tells_no_more_than_the_masked_table():
    fit = AalenJohansen().fit(Outcome(np.ceil(DATA.time), DATA.event))
    times = [0, 1, 2, 3, 6, 9]
    table = fit.risk_table(times, mask_below=8)
    first, second, third = (table[table.cause == own].reset_index() for own in (1, 2, 3))
    competing = second.n_events + third.n_events
    assert 1 < competing.isna().sum() < len(times)
    rows = [first.n_at_risk, first.n_events, competing, first.n_censored]
    expected = [row.astype("string").fillna("*").tolist() for row in rows]
    assert [row for _, row in counts_of(fit.plot(cause=1, times=times, mask_below=8))] == expected


def test_causes_go_in_panels_with_one_legend():
    ax = CURVES.plot(times=[0, 10], gray=True, risk_table=False)
    panels = ax.figure.axes
    assert ax is panels[0]
    for cause, panel in enumerate(panels, start=1):
        assert panel.get_title().startswith(f"Cause {cause}\nGray's test: p")
        heights = [height(line, 10) for line in panel.lines]
        assert_allclose(heights, CURVES.summary(10, cause=cause).estimate)
    assert [len(panels), len(ax.figure.legends)] == [3, 1]
    ax.set_xlim(0, 4)
    assert panels[2].get_xlim() == (0, 4)
    assert len(CURVES.plot(ax=plt.subplots()[1], risk_table=False).lines) == 9


def test_codes_say_whether_they_are_groups_or_causes():
    codes = DATA.group.map({"a": 1, "b": 2, "c": 3})
    named = AalenJohansen().fit(outcome(DATA), codes.rename("stage")).plot(panels=False)
    assert named.get_legend().get_title().get_text() == "stage"
    assert legend_of(named) == ["1", "2", "3", "Cause 1", "Cause 2", "Cause 3"]
    assert [label for label, _ in counts_of(named)][:3] == ["stage: 1", "At risk", "Cause 1"]
    unnamed = AalenJohansen().fit(outcome(DATA), codes.to_numpy()).plot(cause=2)
    assert legend_of(unnamed) == ["Group 1", "Group 2", "Group 3"]
    assert unnamed.get_ylabel() == "Cumulative incidence: Cause 2"


def test_event_free_survival():
    ax = CURVES.plot_survival(group=["c", "a"], times=[0, 5, 10])
    expected = CURVES.survival(10, group=["c", "a"])
    assert_allclose([height(line, 10) for line in ax.lines], expected.estimate)
    assert [line.get_ydata()[0] for line in ax.lines] == [1, 1]
    lowest = [band.get_paths()[0].vertices[:, 1].min() for band in ax.collections]
    assert_allclose(lowest, expected.conf_low)


def test_options_take_effect():
    labels = {"group": "Arm", "a": "Control", ("cause", 1): "Relapse"}
    options = {"cause": 1, "labels": labels, "times": [0, 2.5], "risk_table": False}
    ax = CURVES.plot(**options, percent=True, time_unit="years", colors={"b": "red"}, width=5)
    shown = words(ax)
    assert {"Arm", "Control", "Time (years)", "Cumulative incidence (%): Relapse"} <= set(shown)
    assert [own.get_text() for own in ax.get_yticklabels()][:2] == [
        "0",
        f"{100 * ax.get_yticks()[1]:g}",
    ]
    assert [line.get_color() for line in ax.lines] == ["#0072B2", "red", "#009E73"]
    assert ax.figure.get_figwidth() == 5
    titles = {"title": "A", "xlabel": "B", "ylabel": ""}
    ax = CURVES.plot(**options, **titles, style="lancet", colors=["k", "r", "b"])
    assert (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()) == ("A", "B", "")
    assert "2\N{MIDDLE DOT}5" in words(ax)
    assert ax.lines[2].get_color() == "b"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"risk_table": "all"}, "True, False or 'at_risk', not 'all'"),
        ({"colors": ["red"]}, "needs 3: one for each of 'a', 'b', 'c'"),
        ({"colors": "reddish"}, "'reddish', which is no colour"),
        ({"colors": {"d": "red"}}, "this figure colours 'a', 'b', 'c'"),
        ({"percent": "yes"}, "percent must be True or False"),
        ({"title": 3}, "title must be text"),
        ({"width": 90}, "width, in inches, must be"),
        ({"width": 3.5, "ax": True}, "ax has its own"),
        ({"panels": True, "ax": True}, "needs a new figure"),
        ({"mask_below": 5, "risk_table": False}, "applies to the risk table"),
    ],
)
def test_bad_options(options, message):
    if "ax" in options:
        options = options | {"ax": plt.subplots()[1]}
    with pytest.raises(InputError, match=message):
        CURVES.plot(**options)


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ("sex[T.Male]", "Sex: Male"),
        ("C(stage, reference=1)[T.2]", "stage: Second"),
        ("cr(age, df=4)[1]", "cr(age, df=4)[1]"),
        ("sex[T.Male]:age", "sex[T.Male]:age"),
    ],
)
def test_a_level_s_term_reads_as_words(term, shown):
    assert Names.of({"sex": "Sex", ("stage", 2): "Second"}).term(term) == shown
