"""The part of a figure that some axes may fill, with their titles, legend and tables."""

from typing import TYPE_CHECKING, Any, NamedTuple

from cuminc._extras import need
from cuminc._types import Axes

if TYPE_CHECKING:
    from matplotlib.transforms import Bbox

POINTS_PER_INCH = 72
#: In points: what stays clear at each edge of the room.
_EDGE = 4.0
#: In points: the axes never shrink to less.
_LEAST = 12.0


class Size(NamedTuple):
    """In points."""

    width: float
    height: float


class Margins(NamedTuple):
    """In points: how far things reach beyond each side of the axes."""

    left: float = 0.0
    right: float = 0.0
    top: float = 0.0
    bottom: float = 0.0


def points(ax: Axes, pixels: float) -> float:
    return pixels * POINTS_PER_INCH / ax.figure.dpi


def inner_width(ax: Axes) -> float:
    return points(ax, ax.bbox.width)


def whole_figure(ax: Axes) -> Any:
    """The figure that is saved, even if the axes are in a subfigure."""
    return ax.figure.figure


def figure_size(ax: Axes) -> Size:
    return Size(points(ax, ax.figure.bbox.width), points(ax, ax.figure.bbox.height))


def has_engine(ax: Axes) -> bool:
    """Whether matplotlib's constrained or tight layout makes room around the axes."""
    engines = need("matplotlib.layout_engine", "Plotting")
    engine = whole_figure(ax).get_layout_engine()
    is_active = engine is not None and not isinstance(engine, engines.PlaceHolderLayoutEngine)
    return is_active and ax.get_subplotspec() is not None and ax.get_in_layout()


def grid_cell(ax: Axes) -> Size:
    """The axes' share of the figure, which a layout engine gives them more or less."""
    width, height = figure_size(ax)
    cell: Any = ax.get_subplotspec()
    while cell is not None:
        grid = cell.get_gridspec()
        widths = grid.get_width_ratios()
        heights = grid.get_height_ratios()
        width *= sum(widths[at] for at in cell.colspan) / sum(widths)
        height *= sum(heights[at] for at in cell.rowspan) / sum(heights)
        # matplotlib has no public way from a nested grid to the cell that holds it.
        cell = getattr(grid, "_subplot_spec", None)
    return Size(width - 2 * _EDGE, height - 2 * _EDGE)


def free_box(ax: Axes) -> "Bbox":
    """In shares of the figure: the axes with the gaps around them.

    A gap between two axes belongs to those on its right or above it, whose ticks are there.
    """
    own = ax.get_position(original=True)
    left = bottom = 0.0
    right = top = 1.0
    size = figure_size(ax)
    for other in (axes.get_position(original=True) for axes in ax.figure.axes):
        if other.fully_overlaps(own):
            continue
        if other.y0 < own.y1 and own.y0 < other.y1:
            if other.x0 < own.x0:
                left = max(left, other.x1 + 2 * _EDGE / size.width)
            else:
                right = min(right, own.x1 + 2 * _EDGE / size.width)
        elif other.x0 < own.x1 and own.x0 < other.x1:
            if other.y0 < own.y0:
                bottom = max(bottom, other.y1)
            else:
                top = min(top, own.y1 + _EDGE / size.height)
    box = own.from_extents(left, bottom, right, top)
    return box.padded(-_EDGE / size.width, -_EDGE / size.height)


def free_size(ax: Axes) -> Size:
    box = free_box(ax)
    size = figure_size(ax)
    return Size(box.width * size.width, box.height * size.height)


def position_within(ax: Axes, margins: Margins, inner: Size) -> "Bbox":
    """The axes' own position, moved no more than it takes to fit the margins in the free box.

    They grow into the rest of that box if they would be smaller than ``inner``.
    """
    own = ax.get_position(original=True)
    box = free_box(ax)
    width, height = figure_size(ax)
    left, right = _span(
        (own.x0, own.x1),
        (box.x0 + margins.left / width, box.x1 - margins.right / width),
        wanted=inner.width / width,
        least=_LEAST / width,
    )
    bottom, top = _span(
        (own.y0, own.y1),
        (box.y0 + margins.bottom / height, box.y1 - margins.top / height),
        wanted=inner.height / height,
        least=_LEAST / height,
    )
    return own.from_extents(left, bottom, right, top)


def _span(
    own: tuple[float, float], free: tuple[float, float], *, wanted: float, least: float
) -> tuple[float, float]:
    start = max(own[0], free[0])
    end = min(own[1], free[1])
    if end - start < min(wanted, own[1] - own[0]) - 1e-9:
        start, end = free
    return min(start, end - least), end
