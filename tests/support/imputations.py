"""Made-up imputations, as tests/reference/pooling.R has them, and Rubin's rules written out."""

import numpy as np


def imputations(data, columns):
    gaps = np.arange(2, len(data) + 1, 3)
    made = []
    for at in range(1, 6):
        rows = np.arange(len(data))
        rows[gaps - 1] = (gaps * (at + 2) + at) % len(data)
        made.append(data.assign(**{name: data[name].to_numpy()[rows] for name in columns}))
    return made


def rubin(tables, complete_df=None):
    """The estimate, its standard error and its degrees of freedom, for each row of the tables."""
    estimates = np.array([table.estimate for table in tables])
    within = np.mean([table.std_error**2 for table in tables], axis=0)
    between = (1 + 1 / len(tables)) * estimates.var(axis=0, ddof=1)
    share = between / (within + between)
    df = (len(tables) - 1) / share**2
    if complete_df is not None:
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
        df = df * observed / (df + observed)
    return estimates.mean(axis=0), np.sqrt(within + between), df
