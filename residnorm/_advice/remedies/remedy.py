"""A remedy is a change to a model, with a name and a note for the user."""

from dataclasses import dataclass

from residnorm._fit.recipe import Recipe


@dataclass(frozen=True)
class Remedy:
    """This is one row of `remedies()`. `name` is a noun phrase, which reads well after "Try"."""

    name: str
    recipe: Recipe
    note: str = ""

    def then(self, later: "Remedy") -> "Remedy | None":
        if (recipe := self.recipe.then(later.recipe)) is None:
            return None
        notes = dict.fromkeys(filter(None, [self.note, later.note]))
        return Remedy(f"{self.name} + {later.name}", recipe, " ".join(notes))
