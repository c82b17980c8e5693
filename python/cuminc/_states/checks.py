"""Reads the states and the moves between them, and finds the histories that cannot be."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from cuminc import _core
from cuminc._data.columns import Column, object_array
from cuminc._data.doubts import doubtful_labels
from cuminc._data.events import BLANK, Censoring, as_labels
from cuminc._data.labels import Labels, encode, find, select
from cuminc._data.outcome import Outcome
from cuminc._data.spelling import Positions
from cuminc._errors import InputError, listing, show, warn
from cuminc._runtime import Runtime
from cuminc._types import Listed

MAX_STATES = 100


def read_states(
    columns: dict[str, Column], censored: Censoring, declared: Listed | None
) -> tuple[tuple[Hashable, ...], np.ndarray, np.ndarray]:
    """The states, and each stay's own and next one, which is -1 if it is censored."""
    origin, target = (encode(columns[name]) for name in ("from_state", "to_state"))
    censoring = censored.among(target.levels.tolist())
    if origin.size + target.size > 2 * MAX_STATES + len(censoring):
        raise InputError(
            f"There are over {MAX_STATES} states ({listing(target.levels, 3)}). "
            "Is one column an id or a time?"
        )
    # States come in the order in which they first occur.
    origins, targets = (own.levels[pd.unique(own.codes)].tolist() for own in (origin, target))
    if both := [label for label in censoring if label in origins]:
        raise InputError(
            f"censored={listing(both)} is also a from_state. Give censoring a label of its own."
        )
    possible = targets + (columns["to_state"].categories or [])
    if censored.blank:
        possible.append(BLANK)
    if absent := [label for label in censoring if label not in possible]:
        raise InputError(
            f"to_state has the labels {listing(targets, 20)}, "
            f"and censored={listing(absent)} is not "
            "among them. Pass the label of censoring as it is spelt there, or "
            "censored=None if no stay is censored."
        )
    found = [label for label in dict.fromkeys(origins + targets) if label not in censoring]
    named = Column("from_state or to_state", object_array(found))
    for doubt in doubtful_labels(named, can_drop=False):
        warn(doubt)
    # Encoding refuses misspellings, and joins the ways to store one spelling.
    found = [found[at] for at in np.sort(np.unique(encode(named).codes, return_index=True)[1])]
    states = found if declared is None else as_labels("states", declared)
    known = Positions(states)
    if len(set(states)) < len(states) or None in map(known.of, found) or len(states) > MAX_STATES:
        raise InputError(
            f"states must list each of {listing(found, 20)} once, and at most {MAX_STATES} in all."
        )

    def positions(labels: Labels) -> np.ndarray:
        by_level = [
            -1 if label in censoring else known.of(label) for label in labels.levels.tolist()
        ]
        return np.array(by_level, np.int16)[labels.codes]

    own = positions(origin)
    following = positions(target)
    return tuple(states), own, np.where(following == own, np.int16(-1), following)


def read_transitions(transitions: object, states: tuple[Hashable, ...]) -> np.ndarray:
    """Whether each state may be followed by each other."""
    allowed = ~np.eye(len(states), dtype=bool)
    if transitions is None:
        return allowed
    if not isinstance(transitions, Mapping):
        raise InputError(
            f"transitions must map each state to those that can follow, not be {show(transitions)}."
        )
    listed = np.zeros_like(allowed)
    name = "Each state in transitions"
    for state, following in transitions.items():
        if following is not None and np.size(following):
            listed[find(name, state, states), select(name, following, states)] = True
    return allowed & listed


def find_problems(
    stays: Outcome, *, subject: Labels, origin: np.ndarray, target: np.ndarray, allowed: np.ndarray
) -> dict[str, np.ndarray]:
    """By problem: the stays that have it. ``target`` is -1 where a stay is censored."""
    runtime = Runtime.of()
    cohort = stays._cohort(runtime)
    starts = cohort.entry
    if starts is None and cohort.times[0] == 0:
        starts = np.zeros_like(cohort.exit)
    plain = replace(cohort, entry=starts, cluster=subject, status=np.zeros_like(cohort.status))
    # By kind: pairs of an earlier and a later stay of one subject.
    chains = runtime.call(_core.chain_rows, plain)
    _, overlapping = chains["overlaps"].reshape(-1, 2).T
    _, after_gap = chains["gaps"].reshape(-1, 2).T
    earlier, later = chains["links"].reshape(-1, 2).T
    reached = np.where(target < 0, origin, target)
    elsewhere = later[reached[earlier] != origin[later]]

    def marked(rows: np.ndarray) -> np.ndarray:
        return np.bincount(rows, minlength=len(stays)) > 0

    return {
        "has stays that overlap": marked(overlapping),
        "has a gap between stays": marked(after_gap),
        "starts a stay in another state than the last one led to": marked(elsewhere),
        "makes an impossible move": (target >= 0) & ~allowed[origin, target],
    }
