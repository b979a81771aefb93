"""A remedy is a change to a model, with a name and a note for the user."""

from dataclasses import dataclass

from residnorm._fit.recipe import Recipe


@dataclass(frozen=True)
class Remedy:
    """This is one row of `remedies()`. `name` is a noun phrase, which reads well after "With"."""

    name: str
    recipe: Recipe
    note: str = ""
    #: For the likeliest scale, or the log: Box and Cox's 95% interval rules out the present one.
    rules_out_scale: bool = False
    #: It takes away a slope that the fit has, and so is never the next step.
    loses_a_slope: bool = False
    #: What the next step adds to its name.
    gloss: str = ""

    def then(self, later: "Remedy") -> "Remedy | None":
        if (recipe := self.recipe.then(later.recipe)) is None:
            return None
        notes = dict.fromkeys(filter(None, [self.note, later.note]))
        return Remedy(f"{self.name} + {later.name}", recipe, " ".join(notes))
