"""Reads the numbers back from a table."""

import re


def cells(table):
    """Its text, by variable and level."""
    frame = table.to_frame()
    return frame.set_index(list(frame.columns[:2])).rename_axis([None, None])


def numbers(text):
    return [float(own.replace(",", "")) for own in re.findall(r"-?\d[\d,]*\.?\d*", text)]
