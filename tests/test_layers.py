import ast
from graphlib import TopologicalSorter
from pathlib import Path

import stoichrisk

ORDER = ["_version", "errors", "digits", "text_layout", "files", "units", "tables", "compiler"]
ORDER += ["model", "deterministic"]
ORDER += ["stochastic", "ensemble", "inference", "analysis", "reporting", "api", "plot", "cli"]
ROOT = Path(stoichrisk.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module == "stoichrisk":
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("stoichrisk."):
            yield node.module.split(".")[1]


def test_layers_import_in_one_direction():
    present = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert present - {"__init__", "__main__"} <= set(ORDER)
    for rank, layer in enumerate(ORDER):
        paths = [*(ROOT / layer).rglob("*.py"), *ROOT.glob(f"{layer}.py")]
        for path in paths:
            assert set(imported_layers(path)) <= set(ORDER[: rank + 1]), path


def test_every_public_name_exists():
    for module in (stoichrisk, stoichrisk.plot):
        assert all(getattr(module, name) for name in module.__all__)


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions, and those for types alone, count too."""
    paths = {
        ".".join(p.relative_to(ROOT.parent).with_suffix("").parts): p for p in ROOT.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                graph[name] |= {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
    assert len(list(TopologicalSorter(graph).static_order())) > len(paths)
