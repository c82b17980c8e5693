"""Rates as the content of a file, and back. The names here are the file format."""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np

from cuminc._rates.result import Rates
from cuminc._rates.schedule import BaseRates, Schedule
from cuminc._storage import fields
from cuminc._storage.fields import check, pick

_COUNTS = {"n_rows": int | None, "n_dropped": int | None}


def to_content(fit: Rates) -> dict[str, Any]:
    schedule = fit.schedule
    source = schedule.source
    base = pick(source, "rate")
    if source.events is not None:
        base = pick(source, "events", "person_time", "first_time", "last_time")
    return {
        "base": base | pick(source, "identity"),
        "origin": schedule.origin.astype(np.uint32),
        "members": schedule.members.astype(np.uint32),
        "causes": list(fit.causes),
        "groups": list(fit.groups),
        "clock": pick(fit.clock, "tolerance", "unit"),
        "intervals": pick(fit.intervals, "level", "conf_type"),
        **pick(schedule, "breaks", "scale"),
        **pick(fit, *_COUNTS),
    }


def read(document: dict[str, Any]) -> Rates:
    content = document["model"]
    causes = fields.labels(content["causes"])
    groups = fields.labels(content["groups"])
    source = _base_rates(content["base"], len(groups))
    _, n_intervals, n_causes = source.rate.shape
    breaks = fields.rising(content["breaks"])
    origin = fields.array(content["origin"], len(breaks) + 1, dtype=np.uint32)
    members = fields.array(content["members"], len(causes), n_causes, dtype=np.uint32)
    check(origin.max() < n_intervals, "an interval")
    check((members.sum(axis=0) == 1).all() and members.any(axis=1).all(), "a composite cause")
    schedule = Schedule(
        source=source,
        breaks=breaks,
        origin=origin.astype(np.intp),
        scale=_not_negative(content["scale"], len(origin), n_causes),
        members=members.astype(bool),
    )
    return Rates(
        schedule=schedule,
        causes=tuple(causes),
        groups=tuple(groups),
        clock=fields.clock(content["clock"]),
        intervals=fields.intervals(content["intervals"]),
        **fields.typed(content, _COUNTS),
    )


def _base_rates(record: dict[str, Any], n_groups: int) -> BaseRates:
    identity = fields.typed(record, {"identity": uuid.UUID})["identity"]
    is_published = "rate" in record
    _, n_intervals, n_causes = record["rate" if is_published else "events"].shape
    shape = (n_groups, n_intervals, n_causes)
    if is_published:
        return BaseRates(_not_negative(record["rate"], *shape), identity=identity)
    estimated = BaseRates.of(
        _not_negative(record["events"], *shape),
        _not_negative(record["person_time"], n_groups, n_intervals),
        first_time=_not_negative(record["first_time"], n_groups),
        last_time=_not_negative(record["last_time"], n_groups),
    )
    return replace(estimated, identity=identity)


def _not_negative(values: Any, *shape: int) -> np.ndarray:
    check((fields.array(values, *shape) >= 0).all(), "an array's content")
    return values
