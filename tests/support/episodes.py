"""Cuts follow-up into several rows per subject."""

import numpy as np
import pandas as pd


def split(data, cuts):
    edges = [-np.inf, *cuts, np.inf]
    parts = []
    for period in range(len(cuts) + 1):
        start, stop = edges[period : period + 2]
        part = data.assign(id=data.index, period=period + 1).query(
            "entry < @stop and time > @start"
        )
        event = part.event.where(part.time <= stop, 0)
        parts.append(
            part.assign(entry=part.entry.clip(start), time=part.time.clip(None, stop), event=event)
        )
    return pd.concat(parts, ignore_index=True)
