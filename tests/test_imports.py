"""The order of the packages, as docs/architecture.md gives it."""

import ast
import collections
import graphlib
import pathlib

import pytest

import efcce_spiel

ROOT = pathlib.Path(efcce_spiel.__file__).parent
ORDER = [
    "support",
    "games",
    "adapter",
    "sequence_form",
    "policies",
    "evaluation",
    "markov",
    "describing",
    "devices",
    "learning",
    "solvers",
    "sampling",
    "methods",
    "optimal",
    "comparison",
    "cli",
]


def nodes_in(package):
    for path in (ROOT / package).rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text()))


def imported_by(package):
    names = set()
    for node in nodes_in(package):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return names


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} <= set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_one_way(package):
    ours = [name for name in imported_by(package) if name.startswith("efcce_spiel")]
    allowed = ORDER[: ORDER.index(package) + 1]
    assert [name for name in ours if name.split(".")[1] not in allowed] == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    paths = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for path in ROOT.rglob("[!_]*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{a.name}" for a in node.names)}
                graph[module] |= named & paths.keys()
    assert "efcce_spiel.optimal.region" in graph["efcce_spiel.optimal.optimum"]
    graphlib.TopologicalSorter(graph).prepare()  # It raises at a circle.


def test_a_class_has_a_name_of_its_own():
    classes = collections.Counter(
        node.name.lstrip("_")
        for node in nodes_in(".")
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in classes.items() if count > 1] == []


def test_the_architecture_page_names_every_file():
    rows = (ROOT.parent / "docs" / "architecture.md").read_text().splitlines()
    for path in ROOT.glob("*/**/[!_]*.py"):
        folder = f"`{path.parent.relative_to(ROOT).as_posix()}/`"
        assert any(folder in row and f"`{path.name}`" in row for row in rows), path


def test_learning_knows_no_file_thread_or_clock():
    words = {word for name in imported_by("learning") for word in name.split(".")}
    assert "numpy" in words
    assert not words & {"os", "time", "threading", "concurrent", "archive", "files"}
