"""What a paragraph on methods says of state occupation."""

from dataclasses import replace

import numpy as np

from cuminc._data.paragraph import add_landmark, clustering
from cuminc._paragraph import Paragraph, in_words
from cuminc._states.occupation import Occupation


def add_occupation(paragraph: Paragraph, fit: Occupation) -> None:
    first = fit.paths[0]
    states = in_words(paragraph.names.level("state", state) for state in fit.states)
    by = f", in each of {len(fit.groups)} groups," * (len(fit.groups) > 1)
    paragraph.add(
        f"We estimated the probability of being in each state ({states}){by} by the Aalen-Johansen "
        f"estimator (Aalen and Johansen, 1978), from {fit.n_subjects:,} subjects."
    )
    if first.initial is not None:
        paragraph.add("The starting distribution over the states was fixed, not estimated.")
    add_landmark(paragraph, first.cohort.start_time)
    if first.cohort.sampling_weights:
        paragraph.add("Observations were weighted, and the weights were treated as known.")
    ending = clustering(
        replace(first.cohort, cluster=None, clustered=first.cohort.in_clusters),
        small_sample=bool(np.isfinite(fit.units.df).any()),
    )
    paragraph.add(f"Standard errors were robust ones, from the infinitesimal jackknife{ending}.")
    paragraph.add_intervals(fit.intervals)
