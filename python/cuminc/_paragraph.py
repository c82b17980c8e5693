"""The paragraph on an analysis's methods, with the references that it cites."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from cuminc import _core
from cuminc._intervals import Intervals
from cuminc._naming import Names

#: By how the text cites it. docs/references.md has the same records.
REFERENCES = {
    "Aalen and Johansen, 1978": "Aalen OO, Johansen S. An empirical transition matrix for "
    "non-homogeneous Markov chains based on censored observations. Scand J Stat 1978;5:141-150.",
    "Barnard and Rubin, 1999": "Barnard J, Rubin DB. Small sample degrees of freedom with multiple "
    "imputation. Biometrika 1999;86:948-955.",
    "Breslow, 1974": "Breslow NE. Covariance analysis of censored survival data. Biometrics "
    "1974;30:89-99.",
    "Chernozhukov et al., 2018": "Chernozhukov V, Chetverikov D, Demirer M, et al. Double/debiased "
    "machine learning for treatment and structural parameters. Econom J 2018;21:C1-C68.",
    "Cox, 1972": "Cox DR. Regression models and life-tables. J R Stat Soc B 1972;34:187-220.",
    "Efron, 1977": "Efron B. The efficiency of Cox's likelihood function for censored data. "
    "J Am Stat Assoc 1977;72:557-565.",
    "Fine and Gray, 1999": "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of "
    "a competing risk. J Am Stat Assoc 1999;94:496-509.",
    "Friedman, 2001": "Friedman JH. Greedy function approximation: a gradient boosting machine. Ann "
    "Stat 2001;29:1189-1232.",
    "Geskus, 2011": "Geskus RB. Cause-specific cumulative incidence estimation and the Fine and Gray "
    "model under both left truncation and right censoring. Biometrics 2011;67:39-49.",
    "Ke et al., 2017": "Ke G, Meng Q, Finley T, et al. LightGBM: a highly efficient gradient boosting "
    "decision tree. Adv Neural Inf Process Syst 2017;30:3146-3154.",
    "Lin and Wei, 1989": "Lin DY, Wei LJ. The robust inference for the Cox proportional hazards model. "
    "J Am Stat Assoc 1989;84:1074-1078.",
    "Ozenne et al., 2020": "Ozenne BMH, Scheike TH, Stærk L, Gerds TA. On the estimation of average "
    "treatment effects with right-censored time to event outcome and competing risks. Biom J "
    "2020;62:751-763.",
    "Rubin, 1987": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
}
_SCALES = {
    "log-log": " on the log-log scale",
    "log": " on the log scale",
    "logit": " on the logit scale",
    "plain": ", without a transformation",
}
#: A longer list ends in "and so many others".
_MOST_LISTED = 25


@dataclass(frozen=True)
class Paragraph:
    """Is written sentence by sentence. A source is cited by its key of ``REFERENCES``."""

    names: Names
    _sentences: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self._sentences.append(sentence)

    def add_intervals(self, intervals: Intervals) -> None:
        self.add(
            f"The {100 * intervals.level:g}% confidence intervals of probabilities were computed"
            f"{_SCALES[intervals.conf_type]}."
        )

    def add_dropped(self, n_dropped: int | None) -> None:
        if n_dropped:
            rows = (
                "row with a missing value was"
                if n_dropped == 1
                else "rows with missing values were"
            )
            self.add(f"A further {n_dropped:,} {rows} left out.")

    def add_pooling(self, n_imputations: int, *, counts_differ: bool) -> None:
        those = " (the counts above are those of the first)" * counts_differ
        self.add(
            f"This analysis was made on each of {n_imputations} imputed data sets{those}. Estimates "
            "and variances were combined by Rubin's rules (Rubin, 1987), and intervals and tests used "
            "Student's t with adjusted degrees of freedom (Barnard and Rubin, 1999)."
        )

    def causes(self, causes: Iterable[object]) -> str:
        """Within a sentence."""
        named = [self.names.cause(cause) for cause in causes]
        return in_words(f"c{own[1:]}" if own.startswith("Cause ") else own for own in named)

    def text(self) -> str:
        software = f"The analysis used the Python package cuminc, version {_core.__version__}."
        body = " ".join([*self._sentences, software])
        cited = [reference for key, reference in REFERENCES.items() if key in body]
        return "\n".join([body, *["", "References"] * bool(cited), *cited])


def in_words(items: Iterable[str]) -> str:
    """As in "a, b and c", with semicolons if an item has a comma of its own."""
    listed = list(items)
    if len(listed) > _MOST_LISTED:
        listed = [*listed[: _MOST_LISTED - 1], f"{len(listed) - _MOST_LISTED + 1:,} others"]
    if len(listed) > 2 and any(", " in own for own in listed):
        return f"{'; '.join(listed[:-1])}; and {listed[-1]}"
    return " and ".join(filter(None, [", ".join(listed[:-1]), *listed[-1:]]))
