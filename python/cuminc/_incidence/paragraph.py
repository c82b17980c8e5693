"""What a paragraph on methods says of any estimate of incidence by group."""

from cuminc._data.paragraph import add_design, allowances, clusters_of
from cuminc._incidence.result import Incidence
from cuminc._incidence.steps import Variance
from cuminc._paragraph import Paragraph

_VARIANCES = {
    "aalen": "from Aalen's variance estimator",
    "delta": "from the delta method (Greenwood type)",
    "robust": "robust ones from the influence function (infinitesimal jackknife)",
}


def add_estimand(paragraph: Paragraph, fit: Incidence, how: str) -> None:
    """``how`` names the estimator, as in "by the g-formula"."""
    cohort = fit.steps.cohort
    variable = paragraph.names.grouping(fit.group_variables)
    by = (
        ""
        if cohort.stratum is None
        else f" in each {f'level of {variable}' if variable else 'group'}"
    )
    competing = ", treating other causes as competing events" * (cohort.n_causes > 1)
    causes = paragraph.causes(fit.causes) or "events"
    paragraph.add(f"We estimated the cumulative incidence of {causes}{by} {how}{competing}.")
    paragraph.add(f"The analysis had {fit.n_rows:,} rows.")
    paragraph.add_dropped(fit.n_dropped)
    add_design(paragraph, cohort, fit.n_rows)
    paragraph.add(
        "Events at the same time were counted together, before any censoring at that time."
    )


def add_variance(
    paragraph: Paragraph, fit: Incidence, variance: Variance, allowance: str = ""
) -> None:
    """``allowance`` is for what else was estimated, as in ", allowing for the estimated weights"."""
    ending = allowances(clusters_of(fit.steps.cohort), df=fit.units.df)
    paragraph.add(f"Standard errors were {_VARIANCES[variance]}{allowance}{ending}.")
    paragraph.add_intervals(fit.intervals)
