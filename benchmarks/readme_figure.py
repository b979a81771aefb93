"""Redraw docs/overview.png by running the README's examples, as far as its overview."""

import doctest
from typing import Any

from common import DOCS

if __name__ == "__main__":
    names: dict[str, Any] = {}
    readme = (DOCS.parent / "README.md").read_text(encoding="utf-8")
    for example in doctest.DocTestParser().get_examples(readme):
        exec(example.source, names)
        if "axes" in names:
            break
    names["axes"].flat[0].figure.savefig(DOCS / "overview.png", dpi=90)
