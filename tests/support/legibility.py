"""Finds what is clipped or overprinted in a figure, by measuring the text that is really drawn."""

from unittest import mock

import numpy as np
from matplotlib.text import Text

#: In points: boxes may overlap by so much, as they are a little larger than their letters.
SLACK = 1.0
#: In inches: axes with less cannot be read.
SMALLEST_AXES = (0.5, 0.15)


def drawn_texts(figure):
    """Each piece of text that a drawing of the figure shows, with its box in pixels."""
    boxes = {}
    draw = Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer).frozen()

    with mock.patch.object(Text, "draw", recording):
        figure.canvas.draw()
    return boxes


def words(ax):
    """The text of the axes' figure, with each piece on one line."""
    return [" ".join(text.get_text().split()) for text in drawn_texts(ax.figure)]


def faults(figure):
    """A sentence for each text that is off the figure, on other text, or on a plotting area."""
    boxes = drawn_texts(figure)
    names = [repr(text.get_text()) for text in boxes]
    slack = SLACK * figure.dpi / 72
    edges = np.array([box.padded(-slack / 2).extents for box in boxes.values()])

    def touching(box):
        return ((edges[:, :2] < box[2:]) & (edges[:, 2:] > box[:2])).all(axis=1)

    outside = ((edges[:, :2] < 0) | (edges[:, 2:] > figure.bbox.max)).any(axis=1)
    found = [f"{names[at]} is clipped" for at in np.flatnonzero(outside)]
    for at, box in enumerate(edges):
        found += [f"{names[at]} is on {names[own]}" for own in np.flatnonzero(touching(box)[:at])]
    # A forest's label may cross the line of no effect, on a background of its own.
    bare = np.array([text.get_bbox_patch() is None for text in boxes])
    for ax in figure.axes:
        covering = touching(ax.bbox.extents) & bare
        found += [f"{names[at]} is on the plotting area" for at in np.flatnonzero(covering)]
        if (ax.bbox.size / figure.dpi < SMALLEST_AXES).any():
            found.append(f"the axes are only {(ax.bbox.size / figure.dpi).round(2)} inches")
    return found
