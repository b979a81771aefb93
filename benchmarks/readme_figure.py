"""Redraw docs/overview.png by running the README's example."""

import doctest
from typing import Any

from common import DOCS

if __name__ == "__main__":
    names: dict[str, Any] = {}
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    for example in doctest.DocTestParser().get_examples(
        readme.split("```pycon")[1].split("```")[0]
    ):
        exec(example.source, names)
    names["axes"].flat[0].figure.savefig(DOCS / "overview.png", dpi=90)
