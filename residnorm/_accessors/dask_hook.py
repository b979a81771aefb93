"""The accessor is registered whenever Dask is imported, without our importing it."""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from typing import Any

_TARGET = "dask.dataframe"


def register() -> None:
    if _TARGET in sys.modules:
        _register_now()
    elif not any(isinstance(finder, _AfterImport) for finder in sys.meta_path):
        sys.meta_path.insert(0, _AfterImport())


def _register_now() -> None:
    from residnorm._accessors.partitioned import PartitionedNormality

    extensions = importlib.import_module(f"{_TARGET}.extensions")
    extensions.register_dataframe_accessor("normality")(PartitionedNormality)


class _AfterImport:
    """This import hook has the accessor registered once dask.dataframe is loaded."""

    def __init__(self) -> None:
        self._asking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != _TARGET or self._asking:
            return None
        self._asking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._asking = False
        if spec is not None and spec.loader is not None:
            spec.loader = _Loader(spec, self)  # type: ignore[assignment]
        return spec


class _Loader:
    """This loads a module as usual, and then registers the accessor."""

    def __init__(self, spec: ModuleSpec, hook: _AfterImport) -> None:
        self._spec, self._loader, self._hook = spec, spec.loader, hook

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        assert self._loader is not None
        self._spec.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        if self._hook in sys.meta_path:
            sys.meta_path.remove(self._hook)
        _register_now()
