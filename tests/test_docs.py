"""Runs the examples in the manual and the docstrings, each in an empty folder."""

import doctest
import importlib
import inspect
import pathlib
import re
import shlex
import subprocess
import sys

import pytest

import efcce_spiel as es

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of text directly after some Python is what that prints.
BLOCK = r"^```(\w*)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
REFERENCE = (ROOT / "docs" / "reference.md").read_text()
LISTED = {
    name: source.replace("/", ".")
    for names, source in re.findall(r"\[(`.*?`)\]\(\.\./(.*?)\.py\)", REFERENCE)
    for name in re.findall(r"(\w+)`", names)
}
SHORTER = {
    "examples/paper_experiments.py": ["--fraction=0.05"],
    "examples/compare_solvers.py": ["--iterations=2", "--seeds=2"],
    "examples/learner_example.py": ["--rounds=5"],
    "examples/markov_example.py": ["--episodes=100", "--points=2"],
}


def command_for(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":  # A dry run: these install packages and run this very test.
        return ["make", "--dry-run", "--directory", ROOT, *arguments]
    if program == "python":
        shorter = SHORTER.get(arguments[0], [])
        return [sys.executable, ROOT / arguments[0], *arguments[1:], *shorter]
    assert program == "efcce-spiel"
    return [pathlib.Path(sys.executable).with_name(program), *arguments]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings}


def listed(name):
    return getattr(importlib.import_module(LISTED[name]), name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code, output in re.findall(BLOCK, page.read_text(), re.M | re.S):
        assert language in ("python", "bash", "text", "bibtex")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
            assert printed == (output or printed)
        elif language == "bash":
            for line in code.splitlines():
                subprocess.run(command_for(line), check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(
        r"\]\((?!https:)([^)#]*)#?(.*?)\)", page.read_text()
    ):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target)


@pytest.mark.parametrize("name", LISTED)
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(listed(name).__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("name", es.__all__)
def test_the_reference_lists_every_public_name(name):
    assert listed(name) is getattr(es, name)
    if inspect.isclass(listed(name)) and name != "GameError":
        members = [member for member in dir(listed(name)) if member[0] != "_"]
        assert [member for member in members if f"`{member}`" not in REFERENCE] == []
