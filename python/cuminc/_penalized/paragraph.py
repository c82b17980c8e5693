"""What a paragraph on methods says of a penalised model."""

from typing import Any

from cuminc._hazards.paragraph import add_model
from cuminc._paragraph import Paragraph, in_words

_RULES = {
    "min": "the smallest deviance",
    "1se": "a deviance within one standard error of the smallest",
}


def describe(self: Any, paragraph: Paragraph) -> None:
    """``self`` is any of the four estimators."""
    model = self._model
    add_model(paragraph, model, self.ties)
    kind = {1: "lasso", 0: "ridge"}.get(self.l1_ratio, "elastic-net")
    if self.penalty != "elastic-net":
        kind = self.penalty.upper()
    mixed = f" (share of the L1 part {self.l1_ratio:g})" * (0 < self.l1_ratio < 1)
    scaled = "standardised" if self.standardize else "unstandardised"
    uneven = ", with other penalty factors for some terms" * bool(self.penalty_factor)
    alphas = in_words(f"{own:.3g}" for own in model.alphas)
    paragraph.add(
        f"The {scaled} coefficients were shrunk by the {kind} penalty{mixed}, of strength {alphas}{uneven}."
    )
    if hasattr(self, "cv"):
        paragraph.add(
            f"That was chosen by {self.cv}-fold cross-validation, for {_RULES[self.rule]}."
        )
    paragraph.add("No standard errors are given, as they would not allow for the shrinkage.")
