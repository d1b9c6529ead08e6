"""Every released name that has since moved or changed, and what it stands for now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_MODULES = {
    "fractal_lab.formats.viewer": "fractal_lab.render.viewer",
    "fractal_lab.formats.viewer.page": "fractal_lab.render.viewer.page",
    "fractal_lab.inverse.canvas": "fractal_lab.inverse.drawing.canvas",
    "fractal_lab.inverse.search": "fractal_lab.inverse.affine",
    "fractal_lab.inverse.search.method": "fractal_lab.inverse.driver",
    "fractal_lab.ops.storage": "fractal_lab.formats.tensors",
    "fractal_lab.render.generator": "fractal_lab.families.generator",
    "fractal_lab.render.scene": "fractal_lab.families.scene",
}
_MEMBERS = {"ImageGenerator": {"dress": "colorize"}}


def current_path(path: str) -> str:
    """Today's dotted path of the class at `path`, such as a stored `_target_`."""
    module, _, name = path.rpartition(".")
    return f"{_MODULES[module]}.{name}" if module in _MODULES else path


def with_released_members(kind: Class) -> Class:
    """A class decorator that adds the earlier names of its members."""
    for earlier, name in _MEMBERS[kind.__name__].items():
        setattr(kind, earlier, getattr(kind, name))
    return kind


class MovedModules:
    """A finder for `sys.meta_path`, by which a module's earlier path imports today's module."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MODULES[module.__name__])
