"""Which terms each of an adjusted analysis's models has."""

from dataclasses import dataclass

from cuminc._causal.inputs import Arguments
from cuminc._data.frames import Frame
from cuminc._design.design import Recipe
from cuminc._errors import InputError, listing, show, warn


@dataclass(frozen=True)
class Formulas:
    """By model in use, "treatment", "censoring" or "outcome": its formula, if any, and its terms."""

    texts: dict[str, str | None]
    recipes: dict[str, Recipe]

    @classmethod
    def of(
        cls,
        arguments: Arguments,
        shared: str | None,
        own: dict[str, str | None],
    ) -> "Formulas":
        """``own`` has the formula, or None, of each model in use; ``shared`` serves for None."""
        roles = arguments.roles
        if len(roles["treatment"]) != 1:
            raise InputError("treatment must be one column, or its name in X.")
        (arm,) = roles["treatment"]
        strata = roles["strata"]
        groups = roles["censoring_group"]
        # Each model takes as covariates what the others have as baselines.
        free = {
            "treatment": [name for name in strata + groups if name != arm],
            "censoring": [name for name in [arm, *strata] if name not in groups],
            "outcome": [name for name in [arm, *groups] if name not in strata],
        }
        texts = dict(own)
        recipes = {}
        for model, text in own.items():
            if text is not None or shared is None:
                recipes[model] = arguments.recipe(text, free[model])
                continue
            terms = arguments.recipe(shared, free["treatment"]).terms
            with_arm = [term for term in terms if arm in Recipe([term]).variables()]
            if model == "outcome":
                names_arm = any(Recipe([term]).variables() == [arm] for term in with_arm)
                texts[model] = (
                    f"`{arm}` + {shared}" if arm not in strata and not names_arm else shared
                )
                recipes[model] = arguments.recipe(texts[model], free[model])
            else:
                lead = f"`{arm}`" if model == "censoring" and arm not in groups else "1"
                others = [term for term in terms if term not in with_arm]
                recipes[model] = Recipe(arguments.recipe(lead, []).terms + others)
        if arm in recipes["treatment"].variables():
            raise InputError(
                f"treatment_formula must list only the confounders, not {show(arm)} itself."
            )
        if "outcome" in recipes and arm not in recipes["outcome"].variables() + strata:
            raise InputError(
                f"The outcome model must have {show(arm)} in its formula, or as strata."
            )
        return cls(texts, recipes)

    def variables(self) -> list[str]:
        return [name for terms in self.recipes.values() for name in terms.variables()]

    def without_incomplete_extras(self, frame: Frame) -> "Formulas":
        """Without the treatment model's columns that have gaps and that the outcome model lacks.

        Where it only checks overlap, they must not cost the estimate any rows.
        """
        needed = self.recipes["outcome"].variables()
        kept = [
            term
            for term in self.recipes["treatment"].terms
            if all(
                name in needed or frame.column(name).gaps() is None
                for name in Recipe([term]).variables()
            )
        ]
        return Formulas(self.texts, self.recipes | {"treatment": Recipe(kept)})

    def warn_of_unnamed(self, models: list[str], in_roles: set[str]) -> None:
        """Warn if one of ``models`` takes every column although a formula picks some.

        Only for where there is no shared formula. ``in_roles`` are the columns with another role.
        """
        given = [model for model, text in self.texts.items() if text is not None]
        named = {name for model in given for name in self.recipes[model].variables()}
        defaulted = [model for model in models if self.texts[model] is None]
        taken = dict.fromkeys(
            name for model in defaulted for name in self.recipes[model].variables()
        )
        unnamed = [name for name in taken if name not in named | in_roles]
        if unnamed and named - in_roles:
            warn(
                f"The {' and '.join(defaulted)} model{'s have' if defaulted[1:] else ' has'} no "
                f"formula, so every column of X is a covariate there, also {listing(unnamed)}, which "
                "no formula names. Adjusting for anything that follows the treatment biases the "
                "result. Pass formula= to set the covariates of all models."
            )
