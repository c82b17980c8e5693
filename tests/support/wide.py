"""Wide covariates for the simulated cohort, by a rule that ``reference/wide.R`` has too."""

import numpy as np

N_COLUMNS = 2100


def genotypes(n_rows, n_columns=N_COLUMNS):
    """Counts of 0, 1 and 2, from whole numbers that doubles hold exactly. Some columns are rare."""
    row = np.arange(1, n_rows + 1)[:, None]
    column = np.arange(1, n_columns + 1)
    mixed = (row * 7919 + column * 104729) % 1000003
    mixed = (mixed * mixed + row) % 999983
    mixed = (mixed * mixed + column) % 1000003
    common = 30 + 50 * (column % 9)
    return (mixed % 1000 < common).astype(np.int8) + (mixed // 1000 < common)


def covariates(data):
    """The cohort's own three, and then the genotypes."""
    return np.c_[data[["x1", "x2", "x3"]], genotypes(len(data))]
