"""Nothing is clipped or overprinted, in any kind of figure and whatever its axes."""

import io
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import cuminc
from cuminc import DataWarning
from tests.support.figures import LABELS, drawings
from tests.support.legibility import drawn_texts, faults, words

KINDS = [
    *("curves", "causes", "counts of causes", "survival", "adjusted", "balance", "stacked"),
    *("net risk", "sensitivity", "sensitivity by group", "multistate", "rates"),
    *("forest", "forest of causes", "proportionality", "path"),
    *("importance", "explanation", "dependence", "dependence on levels"),
    *("roc", "calibration", "net benefit", "over time", "fairness"),
]


def test_the_checker_sees_each_fault():
    figure, ax = plt.subplots()
    assert faults(figure) == []
    figure.text(0.99, 0.95, "edge")
    figure.text(0.5, 0.95, "first")
    figure.text(0.51, 0.95, "second")
    ax.text(0.5, 0.5, "inside")
    assert faults(figure) == [
        "'edge' is clipped",
        "'second' is on 'first'",
        "'inside' is on the plotting area",
    ]


def test_every_kind_is_listed():
    assert list(drawings()) == KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_figure_of_one_column_with_later_limits(kind):
    ax = drawings()[kind](width=3.5)
    assert faults(ax.figure) == []
    start, end = ax.get_xlim()
    ax.set_xlim(start, (start + end) / 2)
    assert faults(ax.figure) == []


@pytest.mark.parametrize("kind", KINDS)
def test_plain_axes_of_one_column(kind):
    figure, ax = plt.subplots(figsize=(3.5, 3))
    assert drawings()[kind](ax=ax) is ax
    assert faults(figure) == []
    assert figure.get_figwidth() == 3.5


@pytest.mark.parametrize("kind", ["curves", "counts of causes", "forest", "stacked", "path"])
def test_the_usual_sizes(kind):
    assert faults(drawings()[kind]().figure) == []
    assert faults(drawings()[kind](ax=plt.subplots()[1]).figure) == []


def test_the_counts_follow_the_limits():
    ax = drawings()["adjusted"](times=range(0, 3001, 500))

    def columns():
        assert faults(ax.figure) == []
        return sorted({own.xy[0] for own in drawn_texts(ax.figure) if own in ax.texts})

    ax.set_xlim(0, 1200)
    assert columns() == [0, 500, 1000]
    ax.set_xlim(0, 20_000)
    assert columns() == [0, 2000]
    ax.set_xlim(0, 3000)
    assert len(columns()) == 7


@pytest.mark.parametrize("kind", ["survival", "forest", "stacked", "balance"])
def test_a_figure_can_be_narrowed_and_titled_later(kind):
    ax = drawings()[kind]()
    ax.figure.set_size_inches(3.5, 7)
    ax.set(title=LABELS["treatment"] * 2, xlabel=LABELS["age"] * 2)
    assert faults(ax.figure) == []
    assert LABELS["age"] * 2 in words(ax)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_figures_share_a_grid(layout):
    figure, axes = plt.subplots(2, 2, figsize=(10, 11), layout=layout)
    for ax, kind in zip(axes.flat, ["survival", "forest", "path", "adjusted"], strict=True):
        drawings()[kind](ax=ax)
    assert faults(figure) == []
    assert figure.get_size_inches().tolist() == [10, 11]


def test_axes_that_cannot_hold_their_text_are_reported():
    _, (ax, _) = plt.subplots(2)
    with pytest.warns(DataWarning, match=r"ax is too small .* inches taller"):
        drawings()["curves"](ax=ax)


def test_matplotlib_s_own_calls_still_work():
    figure, ax = plt.subplots()
    drawings()["adjusted"](ax=ax)
    figure.tight_layout()
    for kind in ("pdf", "svg", "png"):
        figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")
    assert faults(pickle.loads(pickle.dumps(figure))) == []
    ax.get_legend().remove()
    assert "sex" not in words(ax)
    own = ax.legend(loc="lower right")
    twin = ax.twinx()
    figure.canvas.draw()
    assert ax.get_legend() is own
    assert [text.get_text() for text in own.get_texts()] == ["Female", "Male"]
    assert twin.bbox.bounds == ax.bbox.bounds
    twin.remove()
    ax.clear()
    drawings()["roc"](ax=ax)
    assert faults(figure) == []


@pytest.mark.parametrize(
    "kind", [own for own in KINDS if own not in ("causes", "counts of causes", "forest of causes")]
)
def test_every_kind_takes_titles_and_colours(kind):
    colours = {} if kind == "proportionality" else {"colors": ["#123456"] * 8}
    ax = drawings()[kind](title="Above", xlabel="Below", **colours)
    assert (ax.get_title(), ax.get_xlabel()) == ("Above", "Below")
    used = [line.get_color() for line in ax.lines]
    used += [to_hex(own) for area in ax.collections for own in area.get_facecolor()]
    used += [to_hex(bar.get_facecolor()) for bar in ax.patches]
    assert ("#123456" in used) == bool(colours)


def shown_texts(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.texts if text.get_visible()]


def test_later_ticks_and_limits_leave_the_counts_and_the_axis_readable():
    y = cuminc.Outcome(np.arange(1, 401) * 9.1, [1, 0] * 200)
    ax = cuminc.AalenJohansen().fit(y).plot(times=[0, 1000, 2000, 3000])
    assert "Time" not in shown_texts(ax)
    ax.set_xlim(0, 730)
    assert "Time" not in shown_texts(ax)
    assert np.count_nonzero(ax.get_xticks() <= 730) >= 3
    ax.set_xticks(np.arange(0, 9, 2) * 365.25, range(0, 9, 2))
    assert {"Time", "1000", "2000"} <= set(shown_texts(ax))


def test_whole_years_get_a_note_on_the_counts_and_room_for_the_last_step():
    y = cuminc.Outcome([1, 2, 3, 4, 5] * 80, [1, 0, 0] * 133 + [1])
    ax = cuminc.AalenJohansen().fit(y).plot(times=[0, 1, 2, 3])
    assert "Events and censorings are those before each time." in shown_texts(ax)
    assert ax.get_xlim()[1] > 3
