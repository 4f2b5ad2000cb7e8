"""Runs every example in the README and docs/, a page at a time, in an empty folder."""

import pathlib
import re
import shlex
import subprocess
import sys

import pytest

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def command_for(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":  # A dry run: these install packages and run this very test.
        return ["make", "--dry-run", "--directory", ROOT, *arguments]
    if program == "python":
        return [sys.executable, ROOT / arguments[0], *arguments[1:]]
    assert program == "efcce-spiel"
    return [pathlib.Path(sys.executable).with_name(program), *arguments]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        assert language in ("python", "bash", "text")
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "bash":
            for line in code.splitlines():
                subprocess.run(command_for(line), check=True)
    for target in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / target).exists()
