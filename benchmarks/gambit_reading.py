"""Measures how the time and memory to read a Gambit file grow with its size.

Each file is generated in a temporary folder and read in a fresh process. Memory is
the rise in that process's peak resident size, so this runs on Linux and macOS.
"""

import concurrent.futures
import math
import multiprocessing
import pathlib
import random
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

from absl import app, flags
from common import duration, markdown_table, publish

from efcce_spiel.games.gambit import read_gambit

_SIZES = flags.DEFINE_list("megabytes", ["5", "50"], "Approximate file sizes.")
_REPEATS = flags.DEFINE_integer(
    "repeats", 1, "Readings of each file; the fastest is shown.", lower_bound=1
)

_MB = 1e6
_PLAYERS = '"Benchmark" { "Row" "Column" }'


def _payoffs(rng: random.Random) -> str:
    return f"{rng.uniform(1, 9):.4f} {rng.uniform(1, 9):.4f}"


def wide_efg(size: float, rng: random.Random) -> Iterator[str]:
    """Yields the lines of a game with many deals, each followed by two moves."""
    deals = max(1, round(size / 262))
    yield f"EFG 2 R {_PLAYERS}"
    yield 'c "" 1 "" {'
    yield from (f'"deal {deal}" 1/{deals}' for deal in range(deals))
    yield "} 0"
    for deal in range(deals):
        yield f'p "" 1 {deal + 1} "" {{ "up" "down" }} 0'
        for first in (4 * deal + 1, 4 * deal + 3):
            yield f'p "" 2 {deal + 1} "" {{ "left" "right" }} 0'
            for outcome in (first, first + 1):
                yield f't "" {outcome} "" {{ {_payoffs(rng)} }}'


def deep_efg(size: float, rng: random.Random) -> Iterator[str]:
    """Yields the lines of a game that is one long path, with a leaf at each step."""
    depth = max(1, round(size / 69))
    yield f"EFG 2 R {_PLAYERS}"
    for step in range(depth):
        yield f'p "" {step % 2 + 1} {step + 1} "" {{ "pass" "take" }} 0'
    for leaf in range(depth + 1):
        yield f't "" {leaf + 1} "" {{ {_payoffs(rng)} }}'


def payoff_nfg(size: float, rng: random.Random) -> Iterator[str]:
    """Yields the lines of a square game as a flat list of payoffs."""
    side = max(1, round(math.sqrt(size / 14)))
    yield f"NFG 1 R {_PLAYERS} {{ {side} {side} }}"
    yield from (_payoffs(rng) for _ in range(side**2))


def outcome_nfg(size: float, rng: random.Random) -> Iterator[str]:
    """Yields the lines of a square game with one outcome for each profile."""
    side = max(1, round(math.sqrt(size / 28)))
    yield f"NFG 1 R {_PLAYERS} {{ {side} {side} }} {{"
    yield from (f'{{ "" {_payoffs(rng)} }}' for _ in range(side**2))
    yield "}"
    yield from (str(outcome + 1) for outcome in range(side**2))


_FILES: dict[str, Callable[[float, random.Random], Iterator[str]]] = {
    "wide.efg": wide_efg,
    "deep.efg": deep_efg,
    "payoffs.nfg": payoff_nfg,
    "outcomes.nfg": outcome_nfg,
}


def _peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / _MB


def _measure(path: pathlib.Path) -> tuple[float, float, int]:
    """Returns the seconds and megabytes that reading takes, and the nodes read."""
    memory, start = _peak_megabytes(), time.perf_counter()
    tree = read_gambit(path)
    return time.perf_counter() - start, _peak_megabytes() - memory, len(tree.nodes)


def _measure_in_fresh_process(path: pathlib.Path) -> tuple[float, float, int]:
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_measure, path).result()


def _row(path: pathlib.Path) -> list[str]:
    runs = [_measure_in_fresh_process(path) for _ in range(_REPEATS.value)]
    seconds, memory, nodes = min(runs)
    size = f"{path.stat().st_size / _MB:.0f} MB"
    return [f"`{path.name}`", size, f"{nodes:,}", duration(seconds), f"{memory:.0f} MB"]


def main(argv: list[str]) -> None:
    if len(argv) > 1:
        raise app.UsageError(f"Unexpected arguments: {argv[1:]}")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, generate in _FILES.items():
            path = pathlib.Path(folder, name)
            for megabytes in _SIZES.value:
                lines = generate(float(megabytes) * _MB, random.Random(0))
                with path.open("w") as file:
                    file.writelines(line + "\n" for line in lines)
                rows.append(_row(path))
    header = ["File", "Size", "Nodes", "Time", "Rise in peak memory"]
    publish("gambit", markdown_table(header, rows))


if __name__ == "__main__":
    app.run(main)
