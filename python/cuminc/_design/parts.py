"""Some of the terms of a design."""

from dataclasses import replace

import numpy as np

from cuminc._design.design import Design, Term


def variables_of(term: Term) -> list[str]:
    return [name for factor in term.factors for name in factor.variables()]


def with_terms(design: Design, owners: list[int]) -> tuple[Design, np.ndarray]:
    """The design of some terms, and the places of its columns in the whole."""
    columns = np.flatnonzero(np.isin(design.owners, owners))
    part = replace(
        design,
        terms=[design.terms[at] for at in owners],
        names=[design.names[at] for at in columns],
        owners=[owners.index(design.owners[at]) for at in columns],
    )
    return part, columns
