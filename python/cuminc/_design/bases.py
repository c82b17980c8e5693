"""Splines, polynomials and scalings: what each learns from the rows, and its columns.

Their arguments are formulaic's. What they learn is part of the file format, and its columns
follow from that alone.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from cuminc import _core
from cuminc._design.seen import Seen
from cuminc._runtime import Runtime

#: What one call learnt. Each function fills it if it is empty, and otherwise only reads it. While
#: it learns, its values ``x`` are the points of what it has ``seen``.
Learnt = dict[str, Any]
Basis = dict[int, np.ndarray]

#: The largest ``df`` or ``degree``, and the most knots.
_MOST_COLUMNS = 100
_MOST_KNOTS = 2000
#: A design does not know its model's ``n_jobs``, and a scan makes several at once.
_ONE_THREAD = Runtime(threads=1, portable=False)
_EXTRAPOLATIONS = ("raise", "clip", "na", "zero", "extend")


def _count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int) or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    if value > _MOST_COLUMNS:
        raise ValueError(f"a basis can have at most {_MOST_COLUMNS} columns")
    return value


def _bounds(
    learnt: Learnt, seen: Seen, lower: float | None, upper: float | None
) -> tuple[float, float]:
    """They default to the range of the values."""
    least, most = seen.extremes()
    lower = least if lower is None else float(lower)
    upper = most if upper is None else float(upper)
    if not lower < upper:
        raise ValueError("a spline needs a lower bound below its upper bound")
    if not seen.any_within(lower, upper):
        raise ValueError("no value lies between lower_bound and upper_bound")
    learnt |= {"lower_bound": lower, "upper_bound": upper}
    return lower, upper


def _inner_knots(learnt: Learnt, knots: Sequence[float], df: int | None) -> np.ndarray:
    if df is not None:
        raise ValueError("a spline takes df or knots, not both")
    inner = np.sort(np.atleast_1d(np.asarray(knots, dtype=np.float64)))
    lower = learnt["lower_bound"]
    upper = learnt["upper_bound"]
    if (
        inner.ndim != 1
        or len(inner) > _MOST_KNOTS
        or not ((inner >= lower) & (inner <= upper)).all()
    ):
        raise ValueError(f"knots must be a list of values from {lower:g} to {upper:g}")
    return inner


def _extrapolated(
    learnt: Learnt, x: np.ndarray, rule: str, columns: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """``columns`` gives an array of shape (columns, rows), and extends the spline by itself."""
    if rule not in _EXTRAPOLATIONS:
        raise ValueError(f"extrapolation must be one of {', '.join(_EXTRAPOLATIONS)}, not {rule!r}")
    lower = float(learnt["lower_bound"])
    upper = float(learnt["upper_bound"])
    outside = (x < lower) | (x > upper)
    if rule == "raise" and outside.any():
        raise ValueError(
            f"{x[outside][0]:g} lies beyond the spline's bounds, {lower:g} and {upper:g}. Fit it with "
            "a wider lower_bound= and upper_bound=, or with extrapolation='clip' or 'extend'"
        )
    values = columns(np.clip(x, lower, upper) if rule == "clip" else x)
    if rule in ("na", "zero"):
        values[:, outside] = np.nan if rule == "na" else 0.0
    return values


def b_spline(
    learnt: Learnt,
    seen: Seen,
    x: np.ndarray,
    /,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
) -> Basis:
    """B-splines, with inner knots at equal quantiles. ``knots`` is learnt with its bounds repeated."""
    degree = _count("degree", degree, 0)
    if not learnt:
        bounds = _bounds(learnt, seen, lower_bound, upper_bound)
        least = degree + bool(include_intercept)
        if knots is not None:
            inner = _inner_knots(learnt, knots, df)
        else:
            shares = np.linspace(0, 1, _count("df", df or least, least) - least + 2)[1:-1]
            inner = seen.quantiles(
                shares, *(seen.extremes() if extrapolation == "extend" else bounds)
            )
        ends = [[learnt[name]] * (degree + 1) for name in ("lower_bound", "upper_bound")]
        learnt["knots"] = [*ends[0], *inner.tolist(), *ends[1]]
    columns = partial(_b_splines, np.array(learnt["knots"], dtype=np.float64), degree)
    values = _extrapolated(learnt, x, extrapolation, columns)
    return {at: column for at, column in enumerate(values) if at or include_intercept}


def _b_splines(knots: np.ndarray, degree: int, x: np.ndarray) -> np.ndarray:
    size = len(knots) - degree - 1
    if not degree < size <= 2 * _MOST_KNOTS or (np.diff(knots) < 0).any():
        raise ValueError(
            "the model's knots are out of order, or do not suit the degree. Fit it again"
        )
    return _ONE_THREAD.call(_core.b_splines, knots, degree, _aligned(x)).reshape(size, len(x))


def _aligned(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.float64, ["C", "A"])


def cubic_spline(
    learnt: Learnt,
    seen: Seen,
    x: np.ndarray,
    /,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = "center",
    cyclic: bool = False,
    extrapolation: str = "extend",
) -> Basis:
    """Natural or cyclic cubic splines, each 1 at one knot and 0 at the others.

    They sum to 1, which the baseline hazard covers, so by default they are combined into one fewer
    that have a mean of 0. Inner knots lie at equal quantiles of the distinct values.
    """
    if not learnt:
        bounds = _bounds(learnt, seen, lower_bound, upper_bound)
        centred = isinstance(constraints, str)
        if centred and constraints != "center":
            raise ValueError(f"constraints must be 'center', None or numbers, not {constraints!r}")
        given = None if centred or constraints is None else np.atleast_2d(constraints).astype(float)
        n_constraints = int(centred) if given is None else len(given)
        if knots is not None:
            inner = np.unique(_inner_knots(learnt, knots, df))
        else:
            spare = n_constraints + bool(cyclic) - 2
            shares = np.linspace(0, 1, _count("df", df, max(1, -spare)) + spare + 2)[1:-1]
            inner = seen.distinct_quantiles(shares, *bounds)
        places = np.r_[learnt["lower_bound"], inner, learnt["upper_bound"]]
        if not (np.diff(places) > 0).all():
            raise ValueError("its knots must differ from each other and from its bounds. Use fewer")
        if centred:
            used = np.clip(x, places[0], places[-1]) if extrapolation == "clip" else x
            totals = seen.weighted(_cardinal_splines(places, bool(cyclic), used)).sum(axis=1)
            given = totals[None, :] / seen.count
        learnt |= {
            "constraints": given,
            "cyclic": bool(cyclic),
            "knots": places.tolist(),
            "smooth": True,
        }
    if learnt["cyclic"] and len(learnt["knots"]) <= 3 and "smooth" not in learnt:
        raise ValueError("the model's cyclic spline of one column is not smooth. Fit it again")
    return dict(
        enumerate(_extrapolated(learnt, x, extrapolation, partial(_constrained, learnt)), 1)
    )


def _constrained(learnt: Learnt, x: np.ndarray) -> np.ndarray:
    values = _cardinal_splines(np.array(learnt["knots"], dtype=np.float64), learnt["cyclic"], x)
    if (constraints := learnt["constraints"]) is None:
        return values
    if np.shape(constraints)[1:] != (len(values),):
        raise ValueError(f"constraints must have {len(values)} columns")
    # Householder's rule fixes which basis of the remaining space this is.
    rotation = np.linalg.qr(np.transpose(constraints), mode="complete")[0]
    return rotation[:, len(constraints) :].T @ values


def _cardinal_splines(knots: np.ndarray, cyclic: bool, x: np.ndarray) -> np.ndarray:
    if len(knots) > 2 * _MOST_KNOTS:
        raise ValueError("it has too many knots")
    heights = np.eye(len(knots))
    if cyclic:
        heights = heights[:, :-1]
        heights[-1, 0] = 1
        cubics = CubicSpline(knots, heights, bc_type="periodic").c
        return _piecewise(knots, cubics, knots[0] + (x - knots[0]) % (knots[-1] - knots[0]))
    spline = CubicSpline(knots, heights, bc_type="natural")
    # Beyond its bounds, a natural spline is a straight line.
    lines = np.zeros((4, 2, len(knots)))
    lines[2] = spline(knots[[0, -1]], 1)
    lines[3] = heights[[0, -1]]
    length = knots[-1] - knots[0]
    lines[3, 0] -= length * lines[2, 0]
    cubics = np.concatenate([lines[:, :1], spline.c, lines[:, 1:]], axis=1)
    return _piecewise(np.r_[knots[0] - length, knots, np.inf], cubics, x)


def _piecewise(knots: np.ndarray, cubics: np.ndarray, x: np.ndarray) -> np.ndarray:
    """``cubics`` has the shape (falling powers, pieces, columns)."""
    coefficients = cubics.transpose(1, 2, 0).ravel()
    values = _ONE_THREAD.call(_core.piecewise_cubics, knots, coefficients, _aligned(x))
    return values.reshape(cubics.shape[2], len(x))


def polynomial(
    learnt: Learnt, seen: Seen, x: np.ndarray, /, degree: int = 1, raw: bool = False
) -> Basis:
    """Powers, or the polynomials that are orthonormal on the rows of the fit.

    Those obey ``p[k + 1] = (x - alpha[k]) p[k] - norms2[k] / norms2[k - 1] p[k - 1]``.
    """
    powers = range(1, _count("degree", degree, 1) + 1)
    if raw:
        return {power: x**power for power in powers}
    learning = not learnt
    if learning:
        learnt |= {"alpha": {}, "norms2": {0: float(seen.count)}}
    alpha = learnt["alpha"]
    norms = learnt["norms2"]
    monic = [np.ones(len(x))]
    for k in range(degree):
        if learning:
            alpha[k] = float(seen.weighted(x) @ monic[k] ** 2 / norms[k])
        following = (x - alpha[k]) * monic[k]
        if k > 0:
            following -= norms[k] / norms[k - 1] * monic[k - 1]
        if learning:
            norms[k + 1] = float(seen.weighted(following) @ following)
        monic.append(following)
    return {power: monic[power] / np.sqrt(norms[power]) for power in powers}


def scale(
    learnt: Learnt,
    seen: Seen,
    x: np.ndarray,
    /,
    center: float = True,
    scale: float = True,
    ddof: float = 1,
) -> np.ndarray:
    """``center`` and ``scale`` are numbers, or say whether to use the mean and the spread."""
    if not learnt:
        mean = seen.weighted(x).sum() / seen.count
        shift = mean if center is True else None if center is False else float(center)
        spread = np.sqrt(seen.weighted((x - (shift or 0)) ** 2).sum() / (seen.count - ddof))
        divisor = spread if scale is True else None if scale is False else float(scale)
        learnt |= {"ddof": ddof, "center": shift, "scale": divisor}
    shifted = x if learnt["center"] is None else x - learnt["center"]
    return shifted if learnt["scale"] is None else shifted / learnt["scale"]


def center(learnt: Learnt, seen: Seen, x: np.ndarray, /) -> np.ndarray:
    return scale(learnt, seen, x, scale=False)


def standardize(
    learnt: Learnt,
    seen: Seen,
    x: np.ndarray,
    /,
    center: float = True,
    rescale: float = True,
    ddof: float = 0,
) -> np.ndarray:
    return scale(learnt, seen, x, center, rescale, ddof)


def sums_to_one(basis: Basis) -> bool:
    # The first rows settle most bases, at a small part of the cost.
    sums = (sum(own[rows] for own in basis.values()) for rows in (slice(100), slice(None)))
    return all(np.allclose(own, 1, rtol=0, atol=1e-9) for own in sums)


#: Those that call :meth:`Seen.distinct_quantiles`.
ON_DISTINCT_VALUES = ("cr", "cs", "cc")
BASES: dict[str, Callable[..., Basis | np.ndarray]] = {
    "bs": b_spline,
    "cr": cubic_spline,
    "cs": cubic_spline,
    "cc": partial(cubic_spline, cyclic=True),
    "poly": polynomial,
    "center": center,
    "scale": scale,
    "standardize": standardize,
}
