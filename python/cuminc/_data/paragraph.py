"""What a paragraph on methods says of the rows."""

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._paragraph import Paragraph

DELAYED_ENTRY = "People were at risk from their entry (delayed entry, or left truncation)."


def add_design(paragraph: Paragraph, cohort: Cohort, n_rows: int) -> None:
    """Entry, the landmark and weights."""
    if cohort.frequency and not cohort.has_split_rows:
        heads = cohort.heads()
        people = 0 if heads.weight is None else round(heads.weight @ heads.active())
        if people != n_rows:
            paragraph.add(f"Each row stood for a number of people, {people:,} in all.")
    if cohort.has_split_rows:
        last = cohort.active() & (cohort.status <= cohort.n_causes)
        people = np.count_nonzero(last if cohort.resumed is None else last & ~cohort.resumed)
        paragraph.add(f"The rows were intervals of follow-up of {people:,} people.")
    elif cohort.enters_late:
        paragraph.add(DELAYED_ENTRY)
    add_landmark_and_weights(paragraph, cohort.start_time, weighted=cohort.sampling_weights)


def add_landmark_and_weights(
    paragraph: Paragraph, start_time: float | None, *, weighted: bool
) -> None:
    if start_time is not None:
        paragraph.add(
            f"Follow-up started at a landmark, time {start_time:g}, in those still at risk."
        )
    if weighted:
        paragraph.add("Observations were weighted, and the weights were treated as known.")


def clusters_of(cohort: Cohort) -> str:
    """As in "200 clusters"; empty without any."""
    if cohort.in_clusters and cohort.cluster is not None:
        return f"{cohort.cluster.size:,} clusters"
    return "clusters" * cohort.clustered


def allowances(clusters: str, *, df: np.ndarray) -> str:
    """The end of a sentence on a robust variance. Only ``small_sample`` makes any ``df`` finite."""
    ending = clusters and f", allowing for {clusters}"
    if np.isfinite(df).any():
        ending += ", with a correction for small samples and Student's t distribution"
    return ending
