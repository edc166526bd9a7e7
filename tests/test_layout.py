import ast
import graphlib
import inspect
import subprocess
import sys

from cases import ROOT

import wrframe as wr

FLOORS = [
    {"errors", "version", "frame"},
    {"core"},
    {"expressions"},
    {"reading"},
    {"reshaping"},
    {"datasets"},
    {"endpoints"},
    {"cutting"},
    {"inference"},
    {"reporting"},
    {"models"},
    {"matching"},
    {"comparison"},
    {"analysis"},
    {"planning"},
    {"example", "frame_plots", "accessor", "cli", "__main__"},
]
# The type Frame needs the accessor's type, and Counts.plot imports its plots late.
EXCEPTIONS = {
    ("wrframe.frame", "wrframe.accessor"),
    ("wrframe.inference.counts", "wrframe.frame_plots"),
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "wrframe").rglob("*.py")
    if path.stem != "__init__"
}


def imports(node):
    if isinstance(node, ast.Import):
        yield from MODULES.keys() & {name.name for name in node.names}
    if isinstance(node, ast.ImportFrom):
        yield from MODULES.keys() & {node.module, *(f"{node.module}.{n.name}" for n in node.names)}
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


def floor(module):
    return next(n for n, names in enumerate(FLOORS) if module.split(".")[1] in names)


def test_modules_import_only_from_below_and_in_no_cycle():
    graph = {name: set(imports(ast.parse(path.read_bytes()))) for name, path in MODULES.items()}
    assert {
        (a, b) for a, needs in graph.items() for b in needs if floor(b) > floor(a)
    } == EXCEPTIONS
    for module, upward in EXCEPTIONS:
        graph[module].remove(upward)
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_slow_libraries_are_imported_late():
    code = "import sys, wrframe; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "wrframe" in loaded
    assert not {
        "lifelines",
        "sklearn",
        "matplotlib",
        "scipy.stats",
        "scipy.special",
        "joblib",
        "jinja2",
    } & set(loaded)


def test_every_public_function_and_class_has_an_example():
    public = [getattr(wr, name) for name in wr.__all__ if name != "Frame"]
    assert [item for item in filter(callable, public) if ">>>" not in inspect.getdoc(item)] == []
