"""What a paragraph on methods says of the rows."""

import numpy as np

from cuminc._data.cohort import Cohort
from cuminc._paragraph import Paragraph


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
        paragraph.add("People were at risk from their entry (delayed entry, or left truncation).")
    add_landmark(paragraph, cohort.start_time)
    if cohort.sampling_weights:
        paragraph.add("Observations were weighted, and the weights were treated as known.")


def add_landmark(paragraph: Paragraph, start_time: float | None) -> None:
    if start_time is not None:
        paragraph.add(
            f"Follow-up started at a landmark, time {start_time:g}, in those still at risk."
        )


def clustering(cohort: Cohort, *, small_sample: bool) -> str:
    """The end of a sentence on a robust variance."""
    clustered = ", allowing for clusters" * cohort.clustered
    if cohort.in_clusters and cohort.cluster is not None:
        clustered = f", allowing for {cohort.cluster.size:,} clusters"
    corrected = ", with a correction for small samples and Student's t distribution" * small_sample
    return clustered + corrected
