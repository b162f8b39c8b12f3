"""Extinction risk for stoichiometric producer-grazer models.

The names in ``__all__`` are the public interface, and keep working from release to release. Their
examples assume ``import stoichrisk as sr``. Start with ``run``, ``scenario`` and ``models``.

``__init__.pyi`` lists them, for editors and type checkers too. Each is imported when first used,
so that the command line starts at once.
"""

import ast
from importlib import import_module
from pathlib import Path

_MODULE_OF = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    for alias in statement.names
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'stoichrisk' has no attribute {name!r}")
    if _MODULE_OF[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return __all__
