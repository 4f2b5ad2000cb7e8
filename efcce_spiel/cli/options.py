"""Each command's flags, and the help."""

import functools
import textwrap
from typing import Any, NamedTuple

from absl import flags

from efcce_spiel.games import MAX_NODES

COMMANDS = {
    "solve": "Learn an equilibrium, and measure it.",
    "evaluate": "Measure a saved correlation device.",
    "describe": "Show what a saved device advises, as tables or as a page.",
    "compare": "Run our solvers beside OpenSpiel's CFR and EFR.",
    "optimize": "Find the best or the fairest equilibrium, with a bound.",
    "precompile": "Compile all kernels now, so that no later run has to.",
}


class _Flag(NamedTuple):
    parser: Any  # None for a switch.
    name: str
    default: Any
    help: str
    is_for_sampling: bool = False


class _CountParser(flags.ArgumentParser):
    """Reads whole numbers, also if written as 1e6."""

    def parse(self, argument: str) -> int:
        try:
            return int(argument)
        except ValueError:
            if not float(argument).is_integer():
                raise ValueError("expected a whole number") from None
            return int(float(argument))


_count = functools.partial(_Flag, _CountParser())
_text = functools.partial(_Flag, flags.ArgumentParser())
_real = functools.partial(_Flag, flags.FloatParser())
_list = functools.partial(_Flag, flags.ListParser())
_switch = functools.partial(_Flag, None)

_GAME = _text(
    "game",
    None,
    "An OpenSpiel game string; paper_kuhn, paper_battleship, paper_goofspiel or "
    "paper_leduc; a Gambit .efg or .nfg file; a .py file, which is run; or a file "
    "from --save_form.",
)
_DEVICE = _text("device", None, "A binary or .json device.")
_DEVICE_GAME = _GAME._replace(help="If given, the device must be for this game.")
_OUTCOMES = _count("outcomes", 5, "How many of the likeliest outcomes to list.")
_OUTPUT = _text("output", None, "Save the device: .json, .csv, or else binary.")
_METHOD = _Flag(
    flags.EnumParser(["auto", "exact", "markov", "monte_carlo"]),
    "method",
    "auto",
    "exact walks the game's tree. markov works on its graph of positions. monte_carlo "
    "samples any game, and estimates the gap. auto takes the tree, or else the graph.",
)
_KEY = _text(
    "key",
    None,
    "Solve a Markov game whose positions go by this: string, tensor or repeated. By "
    "default the graph is the smaller of the first two.",
)
_SEED = _count("seed", 0, "the seed.", is_for_sampling=True)
_CONFIDENCE = _real("confidence", 0.95, "that of the estimate.", is_for_sampling=True)
_PROGRESS = _switch("progress", True, "Show progress bars; --noprogress hides them.")
_COMMON = [
    _switch("json", False, "Print one JSON object."),
    _PROGRESS,
    _switch(
        "perfect_recall",
        False,
        "Let each player of --game also remember their own infosets and actions.",
    ),
    _count("max_nodes", MAX_NODES, "Refuse a game with more nodes."),
    _count(
        "workers",
        -1,
        "Processes for the walk; -1 is all cores if it is large. Sampling uses one, "
        "unless this is given.",
    ),
]
_FLAGS: dict[str, list[_Flag]] = {
    "precompile": [],
    "solve": [
        _GAME,
        _METHOD,
        _KEY,
        _real(
            "gap",
            None,
            "Stop at this gap. With no limit given, the gap must reach 1e-3, and the "
            "distance a hundredth of uniform play's.",
        ),
        _real("dist", None, "Stop at this EFCCE distance."),
        _count("iterations", None, "Stop after this many more iterations."),
        _real("seconds", None, "Stop after iterating for this long."),
        _text("concept", "efcce", "efcce or efce."),
        _text("variant", "predictive", "predictive, paper or accelerated."),
        _text("start", None, "Start from the one joint policy in this device's file."),
        _OUTPUT,
        _count(
            "components", 64, "Compress --output to this many, or as a limit needs."
        ),
        _text(
            "checkpoint", None, "Resume from this file if it exists, and save to it."
        ),
        _real("checkpoint_seconds", 60, "How often to save the checkpoint."),
        _text("save_form", None, "Save the walked game, for a later --game."),
        _count("max_components", None, "Iterates to keep; by default 512 MiB of them."),
        _count("sampling_seed", None, "Play sampled pure strategies, from this seed."),
        _count("threads", None, "By default all cores, if the game is large."),
        _count("max_memory", None, "Bytes for the solver; by default 3/4 of memory."),
        _SEED,
        _CONFIDENCE,
        _real(
            "estimate_seconds",
            None,
            "the time for the estimate; by default half of the run's, from 1 to 10.",
            is_for_sampling=True,
        ),
    ],
    "evaluate": [
        _DEVICE,
        _DEVICE_GAME,
        _OUTCOMES,
        _METHOD,
        _real("seconds", 10, "the time for the estimate.", is_for_sampling=True),
        _SEED,
        _CONFIDENCE,
    ],
    "describe": [
        _DEVICE,
        _DEVICE_GAME,
        _text(
            "output", None, "Save a page to explore (.html), or the strategy (.csv)."
        ),
        _OUTCOMES._replace(default=10),
        _list(
            "action_names", None, "Names for the players' actions 0, 1, 2 and so on."
        ),
        _list("chance_names", None, "Names for chance's outcomes 0, 1, 2 and so on."),
        _count("infosets", 30, "How many of the likeliest infosets to list."),
        _real("seconds", 10, "The time for plays, if a sampled game can't be walked."),
        _count("seed", 0, "The seed of those plays."),
    ],
    "compare": [
        _GAME,
        _list(
            "solvers",
            None,
            "Comma-separated, from efcce, efcce_paper, efcce_accelerated, efce, "
            "efce_paper, efce_accelerated, cfr, cfr_simultaneous, cfr_plus, "
            "cfr_plus_simultaneous, cfr_cpp, cfr_plus_cpp, efcce_monte_carlo, "
            "mccfr_external_cpp, mccfr_outcome_cpp, efr_blind_action, "
            "efr_informed_action, efr_blind_cf, efr_informed_cf, efr_bps, efr_cfps, "
            "efr_csps, efr_tips, efr_bhv, and efr_all for those nine. By default, a "
            "selection.",
        ),
        _count("iterations", None, "Iterations for each solver."),
        _real("seconds", None, "Time for each solver. With no budget given, it is 3."),
        _count("seeds", 1, "How many runs each solver that draws gets."),
        _switch("last_iterate", False, "Score current policies, and not averages."),
        _Flag(
            flags.EnumParser(["efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"]),
            "figure",
            "efcce_gap",
            "For the table and the plot: efcce_gap, efce_gap, nfcce_gap or efcce_dist.",
        ),
        _text("csv", None, "Save the curves of all four figures."),
        _text("plot", None, "Save plots of the figure: .png, .svg or .pdf."),
        _Flag(
            flags.EnumParser(["iterations", "seconds"]),
            "against",
            None,
            "Plot only against iterations, or only against seconds.",
        ),
    ],
    "optimize": [
        _GAME,
        _list("weights", None, "Each player's weight, as in 1,0. By default all 1."),
        _text("objective", None, "egalitarian, for the highest lowest payoff."),
        _list(
            "subject_to",
            None,
            "Limits on payoffs, each as player:lowest:highest. With 0:2:,1::5 player 0 "
            "gets at least 2, and player 1 at most 5. It may be repeated.",
        ),
        _text("concept", "efcce", "nfcce, efcce or efce."),
        _Flag(
            flags.EnumParser(["auto", "exact", "markov"]),
            "method",
            "auto",
            "exact walks the game's tree. markov works on its graph of positions, with "
            "threats. auto takes the tree, or else the graph.",
        ),
        _KEY,
        _real("seconds", 60, "The time limit. --plot takes as long again at most."),
        _real(
            "tolerance",
            None,
            "Stop once the gap is at most this, and the value this near the bound.",
        ),
        _OUTPUT,
        _text(
            "plot", None, "For two players, draw the payoffs that each concept reaches."
        ),
    ],
}


def _flags_of(command: str) -> list[_Flag]:
    return _FLAGS[command] + _COMMON if _FLAGS[command] else [_PROGRESS]


def define_flags(command: str) -> flags.FlagValues:
    options = flags.FlagValues()
    for parser, name, default, text, _ in _flags_of(command):
        if parser is None:
            flags.DEFINE_bool(name, default, text, flag_values=options)
        elif name == "subject_to":  # Otherwise a repeat would drop the earlier limits.
            serializer: Any = flags.ArgumentSerializer()
            flags.DEFINE_multi(parser, serializer, name, None, text, options)
        else:
            flags.DEFINE(parser, name, default, text, flag_values=options)
    return options


def monte_carlo_flags(command: str) -> list[str]:
    return [flag.name for flag in _FLAGS[command] if flag.is_for_sampling]


def overview() -> str:
    commands = "".join(f"  {name:<12}{text}\n" for name, text in COMMANDS.items())
    return (
        "Extensive-form coarse correlated equilibria of OpenSpiel games.\n\n"
        f"Usage: efcce-spiel COMMAND [--flag=value ...]\n\n{commands}\n"
        "Example: efcce-spiel solve --game='kuhn_poker(players=3)' --gap=1e-4\n"
        "For a command's flags: efcce-spiel COMMAND --help\n"
        "For the version: efcce-spiel --version"
    )


def command_help(command: str) -> str:
    lines = [f"efcce-spiel {command}: {COMMANDS[command]}", ""]
    for flag in _flags_of(command):
        shown = flag.default is not None and flag.parser is not None
        text = "With --method=monte_carlo: " * flag.is_for_sampling + flag.help
        text += f" Default: {flag.default}." if shown else ""
        lead = f"  --{flag.name:<20}"
        lines += textwrap.wrap(
            text, 80, initial_indent=lead, subsequent_indent=" " * len(lead)
        )
    return "\n".join(lines)
