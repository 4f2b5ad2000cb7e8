"""The order of the packages, as docs/architecture.md gives it."""

import ast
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
    "devices",
    "learning",
    "solvers",
    "sampling",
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


def test_learning_knows_no_file_thread_or_clock():
    words = {word for name in imported_by("learning") for word in name.split(".")}
    assert "numpy" in words
    assert not words & {"os", "time", "threading", "concurrent", "archive", "files"}
