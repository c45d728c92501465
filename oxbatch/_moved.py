"""Modules that a release had at the top still import, so that older programs and pickles work."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGES = {
    "sensors": ("channels", "curve", "multiplexing"),
    "cohorts": ("cohort", "intervals"),
    "system": ("files", "hashing", "overlap", "progress", "storage"),
}
_HOMES = {
    f"oxbatch.{name}": f"oxbatch.{package}.{name}"
    for package, names in _PACKAGES.items()
    for name in names
}


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_HOMES[module.__name__])


sys.meta_path.append(_Finder())
