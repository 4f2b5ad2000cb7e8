import io
import re
import sys

import pytest
from conftest import form_of

import efcce_spiel as es
from efcce_spiel.support.progress import progress_bar, say


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_bar_needs_a_terminal_and_ends_on_the_last_gap(stream, monkeypatch):
    solver = es.EFCCESolver(form_of("leduc_poker"), max_components=0)
    monkeypatch.setattr(sys, "stderr", stream())
    result = solver.solve(seconds=0.6, progress=True)
    shown = re.findall(r"gap (\S+)]", sys.stderr.getvalue())
    assert shown[-1:] == ([f"{result.gap:.2e}"] if stream is Terminal else [])


def test_a_notice_gets_a_line_of_its_own(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar(True, "Solving", "iterations", delay=0):
        say("A notice.")
    assert "A notice." in re.split("[\r\n]", sys.stderr.getvalue())
