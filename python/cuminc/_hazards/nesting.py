"""Whether one model is a special case of another, whatever their columns are called."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cuminc._data.frames import read_frame
from cuminc._design.parts import variables_of, with_terms
from cuminc._errors import InputError
from cuminc._hazards.fitted import Fitted
from cuminc._hazards.observed import levels_of, telling_values
from cuminc._hazards.training import Training

#: A column lies among others if they leave less than this share of its sum of squares.
_LEFT_OVER = 1e-10
#: The made-up rows on which formulas are compared, and the times at which functions of time are.
_PROBES = 10_000


@dataclass(frozen=True)
class _Mapping:
    """The smaller model's columns as combinations of the larger one's."""

    #: Of shape (larger's columns, smaller's columns): which take part.
    uses: np.ndarray
    #: By column of the smaller: whether it is such a combination.
    found: np.ndarray


def parameters_outside(larger: Fitted, smaller: Fitted) -> list[str]:
    """Those of the smaller model that the larger cannot imitate. Both have the same outcome."""
    mapping = _by_name(larger, smaller)
    if not mapping.found.all():
        by_values = _by_rows(larger, smaller) or _by_formula(larger, smaller, ~mapping.found)
        mapping = _either(mapping, by_values)
    own = _multipliers(smaller, larger)
    theirs = _multipliers(larger, larger)
    columns = np.array(larger.periods.column)

    def is_inside(parameter: int, column: int) -> bool:
        shapes = (theirs[:, columns == at] for at in np.flatnonzero(mapping.uses[:, column]))
        return bool(mapping.found[column]) and all(
            _spans(each, own[:, parameter]) for each in shapes
        )

    pairs = enumerate(smaller.periods.column)
    return [smaller.periods.names[at] for at, column in pairs if not is_inside(at, column)]


def _either(first: _Mapping, second: _Mapping) -> _Mapping:
    return _Mapping(np.where(first.found, first.uses, second.uses), first.found | second.found)


def _multipliers(model: Fitted, other: Fitted) -> np.ndarray:
    """Of shape (times, parameters), at the event times of ``other``."""
    events = np.unique(np.concatenate([fit.baseline.times for fit in other.fits]))
    events = events[:: -(-len(events) // _PROBES)]
    return model.periods.multipliers[np.searchsorted(model.periods.ends, events)]


def _spans(shapes: np.ndarray, shape: np.ndarray) -> bool:
    if (shapes == shape[:, None]).all(axis=0).any():
        return True
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=0), 1e-300)
    left = shape - shapes @ np.linalg.lstsq(shapes, shape, rcond=None)[0]
    return bool(left @ left <= _LEFT_OVER * (shape @ shape))


def _by_name(larger: Fitted, smaller: Fitted) -> _Mapping:
    uses = np.equal.outer(np.array(larger.design.names, str), np.array(smaller.design.names, str))
    uses &= _are_alike(larger, smaller)
    return _Mapping(uses, uses.any(axis=0))


def _are_alike(larger: Fitted, smaller: Fitted) -> np.ndarray | bool:
    """By pair of columns: whether they go with the outcome alike, in whatever order the rows are."""
    if larger.training is None or smaller.training is None:
        return True
    gaps = _signature(larger.training)[:, :, None] - _signature(smaller.training)[:, None]
    return (np.abs(gaps) < 1e-6).all(axis=0)


def _signature(training: Training) -> np.ndarray:
    """Of shape (2, columns): the size of each one's correlation with the time, and with the status."""
    cohort = training.cohort
    outcome = np.array([cohort.exit[training.order], cohort.status[training.order]], dtype=float)
    outcome -= outcome.mean(axis=1, keepdims=True)
    outcome /= np.maximum(outcome.std(axis=1, keepdims=True), 1e-300) * outcome.shape[1]
    return np.abs(training.sums(outcome)) / training.deviations()


def _by_rows(larger: Fitted, smaller: Fitted) -> _Mapping | None:
    """None unless both hold their rows, in the same order."""
    rows = larger.training
    others = smaller.training
    if rows is None or others is None or not np.array_equal(rows.order, others.order):
        return None
    return _regressed(_matrix(rows), _matrix(others), rows.cohort.stratum_codes()[rows.order])


def _matrix(training: Training) -> Any:
    """Its columns, as a sparse array if it stores some so."""
    if training.sparse is None:
        return training.columns()
    dense = training.sparse.dense
    values = training.values.reshape(len(training.order), -1)[:, : len(dense)]
    places = sparse.csr_array(np.eye(len(training.centre))[dense])
    return training.sparse.entries.to_scipy() + sparse.csr_array(values) @ places


def _regressed(larger: Any, smaller: Any, strata: np.ndarray) -> _Mapping:
    """By least squares within strata, whose baselines cover whatever is constant there."""
    sizes = np.maximum(np.bincount(strata), 1)
    rows = np.arange(len(strata))
    by_stratum = sparse.csr_array((sizes[strata] ** -0.5, (strata.astype(np.intp), rows)))

    def products(left: Any, right: Any) -> np.ndarray:
        return _dense(left.T @ right) - _dense((by_stratum @ left).T @ (by_stratum @ right))

    gram = products(larger, larger)
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    own_lengths = np.sqrt(np.maximum(np.diag(products(smaller, smaller)), 1e-300))
    cross = products(larger, smaller) / np.outer(lengths, own_lengths)
    weights = np.linalg.lstsq(gram / np.outer(lengths, lengths), cross, rcond=1e-14)[0]
    left_over = 1 - (cross * weights).sum(axis=0)
    round_off = 1e-13 * (weights**2).sum(axis=0)
    return _Mapping(np.abs(weights) > 1e-6, left_over < _LEFT_OVER + round_off)


def _dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _by_formula(larger: Fitted, smaller: Fitted, wanted: np.ndarray) -> _Mapping:
    """On made-up rows, for the ``wanted`` columns: a variable is taken to be the same in both."""
    uses = np.zeros((len(larger.centre), len(smaller.centre)), dtype=bool)
    mapping = _Mapping(uses, np.zeros(len(smaller.centre), dtype=bool))
    namesakes = np.isin(smaller.design.names, larger.design.names)
    for owner in dict.fromkeys(np.array(smaller.design.owners)[wanted & ~namesakes].tolist()):
        variables = set(variables_of(smaller.design.terms[owner]))
        owners = [
            at for at, own in enumerate(larger.design.terms) if {*variables_of(own)} <= variables
        ]
        own_design, own_columns = with_terms(smaller.design, [owner])
        design, columns = with_terms(larger.design, owners)
        if set(design.variables()) != variables:
            continue
        random = np.random.default_rng(0)
        values = {
            name: random.choice(_values(larger, smaller, name), _PROBES)
            for name in sorted(variables)
        }
        frame = read_frame("X", values)
        try:
            matrices = [
                np.array(own.matrix(frame).columns(), float).T for own in (design, own_design)
            ]
        except InputError:
            continue
        finite = np.isfinite(np.hstack(matrices)).all(axis=1)
        if finite.sum() > _PROBES // 10:
            theirs, own = (each[finite] - each[finite].mean(axis=0) for each in matrices)
            found = _regressed(theirs, own, np.zeros(len(own), np.intp))
            mapping.uses[np.ix_(columns, own_columns)] = found.uses
            mapping.found[own_columns] = found.found & ~namesakes[own_columns]
    return mapping


def _values(larger: Fitted, smaller: Fitted, variable: str) -> np.ndarray:
    is_category = levels_of(smaller.design, variable) and not levels_of(larger.design, variable)
    return telling_values(smaller if is_category else larger, variable)
