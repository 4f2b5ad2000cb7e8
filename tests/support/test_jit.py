"""The cache of kernels, and each piece of numba's internals that we rely on."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

import efcce_spiel as es
from efcce_spiel.solvers import compiling, self_play
from efcce_spiel.support import jit
from efcce_spiel.support.jit import numba_internals
from efcce_spiel.support.jit.numba_internals import call, subarray

CHANGED = "numba has changed: update efcce_spiel/support/jit/numba_internals.py"


def test_reference_counts_can_be_switched_off():
    def first_half(array):
        return array[: len(array) // 2].sum()

    counted = numba.njit(first_half)
    uncounted = numba.njit(**numba_internals.NO_REFERENCE_COUNTS)(first_half)
    assert counted(np.ones(4)) == uncounted(np.ones(4)) == 2, CHANGED
    codes = [f.inspect_llvm(f.signatures[0]) for f in (counted, uncounted)]
    assert ["NRT_decref" in code for code in codes] == [True, False], CHANGED


def test_a_window_is_a_view():
    @numba.njit(**numba_internals.NO_REFERENCE_COUNTS)
    def mark(array):
        view = subarray(array, 2, 3)
        for i in range(len(view)):
            view[i] = view.size + i

    mark(array := np.zeros(6))
    assert array.tolist() == [0, 0, 3, 4, 5, 0], CHANGED


MODULES = {
    "constants": "FACTOR = 2",
    "shapes": "import collections\nPair = collections.namedtuple('Pair', 'a b')",
    "inner": "@kernel\ndef one():\n    return 1",
    "outer": (
        "from efcce_spiel import constants, inner\n"
        "from efcce_spiel.shapes import Pair\n"
        "@kernel\ndef result(pair):\n"
        "    return constants.FACTOR * pair.a + inner.one()"
    ),
}
PROGRAM = """
import efcce_spiel
efcce_spiel.__path__.append(".")
from efcce_spiel.outer import Pair, result
print(result(Pair(10, 20)), len(getattr(result, "compiled", result).stats.cache_hits))
"""


@pytest.fixture
def python(tmp_path):
    """Runs `PROGRAM` on a few modules that it adds to the package."""

    def run(prologue="", environment=(), **changes):
        for name, text in (MODULES | changes).items():
            text = f"from efcce_spiel.support.jit import kernel\n{text}\n"
            path = tmp_path / f"{name}.py"
            if not path.exists() or path.read_text() != text:
                path.write_text(text)
        return subprocess.check_output(
            [sys.executable, "-B", "-c", prologue + PROGRAM],
            cwd=tmp_path,
            stderr=subprocess.PIPE,  # pytest would give it a file.
            env=os.environ | {"NUMBA_CACHE_DIR": "cache"} | dict(environment),
            text=True,
        ).split()

    return run


def test_the_cache_notices_edits_in_other_files(python):
    assert python() == ["21", "0"]
    assert python() == ["21", "1"], CHANGED
    assert python(inner=MODULES["inner"] + "00") == ["120", "0"], CHANGED
    assert python(constants="FACTOR = 3") == ["31", "0"]
    assert python(shapes=MODULES["shapes"].replace("a b", "b a")) == ["41", "0"]


@pytest.mark.skipif(sys.platform == "win32", reason="It has no limit on a file's size")
def test_a_cache_that_takes_no_bytes_is_not_fatal(python):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert python(full) == python(full) == ["21", "0"], CHANGED


EVERY_SOLVER = """
import efcce_spiel as es

form = es.SequenceForm("kuhn_poker(players=3)")
for cls in es.EFCCESolver, es.EFCESolver:
    for keywords in (
        {"threads": 2},
        {"variant": "accelerated"},
        {"variant": "paper", "sampling_seed": 1, "max_components": 4},
    ):
        solver = cls(form, **keywords)
        print(solver.solve(iterations=12, seconds=600).gap, solver.report())
        print(es.evaluate(form, solver.average_policy()))
"""


def test_kernels_give_the_same_bits_uncompiled():
    compiled, plain = (
        subprocess.check_output(
            [sys.executable, "-W", "error::RuntimeWarning", "-c", EVERY_SOLVER],
            env=os.environ | {"NUMBA_DISABLE_JIT": flag},
        )
        for flag in "01"
    )
    assert compiled == plain


FIRST_RUN = """
from numba.core import event
from efcce_spiel.cli.main import main

with event.install_recorder("numba:compile") as recorder:
    main(["solve", "--game=kuhn_poker", "--iterations=20", "--json"])
print(len(recorder.buffer))
"""


def test_a_first_run_on_a_tiny_game_compiles_nothing(tmp_path):
    report, compilations = subprocess.check_output(
        [sys.executable, "-c", FIRST_RUN],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    ).splitlines()
    solver = es.EFCCESolver("kuhn_poker")
    gap = solver.solve(iterations=20, seconds=600).gap  # A time limit compiles.
    assert (json.loads(report)["run_gap"], int(compilations)) == (gap, 0)


def test_an_entry_is_compiled_once_it_is_worth_it(python):
    program = MODULES["outer"] + (
        "\nfrom efcce_spiel.support.jit import entry\nimport numpy as np\n"
        "@entry\ndef count(array):\n    return len(array) + inner.one() - 1\n"
        "for size in 10, 10**6:\n"
        "    print(count(np.ones(size)), len(count.compiled.signatures))"
    )
    assert python(outer=program)[:4] == ["10", "0", "1000000", "1"]
    assert python(outer=program)[:2] == ["10", "1"], CHANGED


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "truncated", "zeroed"])
def test_a_damaged_cache_is_written_again(suffix, damage, tmp_path, monkeypatch):
    path = tmp_path / "doubling.py"
    path.write_text("def double(x):\n    return 2 * x\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        names = {"__name__": __name__}
        exec(compile(path.read_text(), path, "exec"), names)
        dispatcher = numba.njit(names["double"])
        numba_internals.enable_cache(dispatcher, "digest")
        numba_internals.has_cached_code(dispatcher)
        assert dispatcher(4) == 8
        return sum(dispatcher.stats.cache_hits.values())

    assert hits() == 0
    (file,) = tmp_path.rglob(f"*.{suffix}")
    data = file.read_bytes()
    third = len(data) // 3
    zeroed = data[:third] + bytes(third) + data[2 * third :]
    file.write_bytes({"emptied": b"", "truncated": data[:third]}.get(damage, zeroed))
    assert [hits(), hits()] == [0, 1]


AFTER_PRECOMPILE = """
from efcce_spiel.cli.main import main
from efcce_spiel.support.jit.kernels import cached_forms

def signatures():
    return {(form, kinds) for form in cached_forms() for kinds in form.signatures}

assert main(["precompile"]) == 0
before = signatures()
for line in [
    "solve --game=leduc_poker --variant=accelerated --iterations=700 --output=a.npz",
    "solve --game=leduc_poker --concept=efce --iterations=5 --checkpoint=c",
    "solve --checkpoint=c --iterations=5 --output=b.json",
    "solve --game=goofspiel(num_cards=3) --iterations=9 --sampling_seed=1 --threads=1",
    "solve --game=chess --method=monte_carlo --iterations=1 --estimate_seconds=0.1",
    "evaluate --device=b.json --method=monte_carlo --seconds=0.1",
    "describe --device=a.npz --output=a.html",
    "optimize --game=matrix_cd --concept=efce",
    "optimize --game=leduc_poker --weights=1,0 --tolerance=0.01",
    "optimize --game=paper_goofspiel --concept=nfcce --tolerance=0.01",
    "compare --game=kuhn_poker --iterations=3 --solvers=efcce,cfr_cpp",
]:
    assert main(line.split()) == 0
assert before and signatures() == before, signatures() - before
"""


def test_precompile_leaves_nothing_to_compile(tmp_path):
    """A later command needs no machine code that `precompile` did not ask for."""
    subprocess.run([sys.executable, "-c", AFTER_PRECOMPILE], cwd=tmp_path, check=True)


def test_precompile_needs_a_cache():
    line = [sys.executable, "-m", "efcce_spiel", "precompile"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(line, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and "no cache to fill" in done.stderr


def test_a_kernel_is_called_at_its_address():
    @numba.njit(**numba_internals.NO_REFERENCE_COUNTS, **numba_internals.LINK_ONLY)
    def double(x):
        return 2 * x

    @numba.njit(**numba_internals.NO_REFERENCE_COUNTS, no_cpython_wrapper=True)
    def fill(array, value):
        array[1] = double(value)

    @numba.njit(**numba_internals.NO_REFERENCE_COUNTS)
    def caller(address, array):
        call(address, array, 21)

    array = np.zeros(2)
    caller(numba_internals.address_of(fill, (numba.typeof(array), numba.int64)), array)
    assert array.tolist() == [0, 42], CHANGED


def test_a_second_process_that_fails_does_no_harm(monkeypatch):
    monkeypatch.setattr(compiling.joblib, "cpu_count", lambda: 2)
    monkeypatch.setattr(compiling.kernels, "is_worth_a_process", lambda *_: True)
    monkeypatch.setattr(compiling, "_PATIENCE_SECONDS", 0.2)
    gaps = set()
    for program in ("raise SystemExit(1)", "import time; time.sleep(600)"):
        monkeypatch.setattr(compiling, "_PROGRAM", program)
        gaps.add(es.EFCCESolver("kuhn_poker", threads=2).solve(iterations=9).gap)
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert gaps == {es.EFCCESolver("kuhn_poker", threads=2).solve(iterations=9).gap}


def test_the_second_process_leaves_its_half_in_an_empty_cache(tmp_path, monkeypatch):
    run, learn = es.EFCESolver("kuhn_poker")._average.run, self_play.learn.py_func
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with compiling._start("efce") as helper:
        assert helper.wait() == 0
    again = jit.kernel(learn)  # Unlike the original, it looks in that folder.
    compiling.kernels.Kernel.every.remove(again)
    assert again.addressed.stats.cache_path.startswith(str(tmp_path))
    compiling.kernels.address_for(again, run, 0)
    assert again.addressed.stats.cache_hits and not again.addressed.stats.cache_misses


RENAMING = """
import numba.core.{0} as module
old = module.{1}.__init__
def renamed(self, *arguments, **keywords):
    old(self, *arguments, **keywords)
    self._new_name = vars(self).pop("{2}")
module.{1}.__init__ = renamed
"""
NO_ADDRESSES = "import numba.core.cgutils as c; del c.Structure._getvalue\n"


def test_this_numba_is_as_we_expect():
    assert jit.IS_TUNED, CHANGED


@pytest.mark.parametrize(
    ("change", "hits"),
    [
        (RENAMING.format("caching", "FunctionCache", "_cache_file"), "0"),
        (NO_ADDRESSES, "1"),
    ],
    ids=["its own cache fails", "its own cache works"],
)
def test_a_numba_with_other_names_compiles_plainly(change, hits, python):
    assert python(change) == ["21", "0"]
    assert python(change) == ["21", hits]
    assert python(change, inner=MODULES["inner"] + "00") == ["120", "0"]


def test_plain_compiling_gives_the_same_bits(tmp_path):
    quickly = {"NUMBA_OPT": "0", "NUMBA_CACHE_DIR": str(tmp_path)}
    program = (
        "import efcce_spiel as es\nsolver = es.EFCCESolver('kuhn_poker', threads=2)\n"
        "print(solver.solve(iterations=30).gap, solver.report())"
    )
    tuned, plain = (
        subprocess.run(
            [sys.executable, "-c", change + program],
            capture_output=True,
            check=True,
            env=os.environ | (quickly if change else {}),
        )
        for change in ("", NO_ADDRESSES)
    )
    assert plain.stdout == tuned.stdout and b"not as we expect" in plain.stderr


@jit.kernel
def failing(run, player):
    if player == 1 and run.tally[0]["iteration"] > 500:
        raise ArithmeticError("in a step")


@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_in_a_step_reaches_the_caller(threads, monkeypatch):
    """Of two threads, the helper is the one that usually has player 1."""
    monkeypatch.setattr(self_play, "score", failing)
    monkeypatch.setattr(jit, "can_wait", lambda *_: False)
    solver = es.EFCCESolver("kuhn_poker", threads=threads)
    for _ in range(2):
        with pytest.raises(ArithmeticError, match="in a step"):
            solver.solve(iterations=1000)


def test_an_error_in_a_helper_thread_reaches_the_caller():
    solver = es.EFCCESolver("kuhn_poker", threads=2)
    team = solver._average._threads._team
    work = team._work
    team._work = lambda *arguments: 1 / 0 if arguments[-2] else work(*arguments)
    with pytest.raises(ZeroDivisionError):
        solver.solve(seconds=60)
