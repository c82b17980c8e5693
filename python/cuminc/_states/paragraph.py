"""What a paragraph on methods says of state occupation."""

from cuminc._data.paragraph import add_landmark_and_weights, allowances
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
    cohort = first.cohort
    add_landmark_and_weights(paragraph, cohort.start_time, weighted=cohort.sampling_weights)
    # One group's cohort does not know how many clusters there are in all.
    ending = allowances("clusters" * cohort.in_clusters, df=fit.units.df)
    paragraph.add(f"Standard errors were robust ones, from the infinitesimal jackknife{ending}.")
    paragraph.add_intervals(fit.intervals)
