"""Tables for a paper: their cells as text, and the formats that they are written in."""
