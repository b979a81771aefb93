"""Print pip constraints that pin each dependency to the lower bound in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["plot"], *extras["dask"]]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
# The oldest that Dask takes. Recent releases need NumPy 2, but do not tell pip so.
print("pyarrow==14.0.1")
# Later releases drop a name that Matplotlib 3.8.0 imports in notebooks.
print("ipython<8.24")
