"""What a paragraph on methods says of the rows."""

from cuminc._data.cohort import Cohort
from cuminc._paragraph import Paragraph


def add_design(paragraph: Paragraph, cohort: Cohort) -> None:
    """Entry, the landmark and weights."""
    if cohort.has_split_rows:
        paragraph.add("A person could contribute several intervals of follow-up.")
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
    clustered = ", allowing for clusters" * (cohort.in_clusters or cohort.clustered)
    corrected = ", with a correction for small samples and Student's t distribution" * small_sample
    return clustered + corrected
