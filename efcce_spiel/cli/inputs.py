"""From flags to games, and checks of paths before the work starts."""

import os
from typing import Any

from absl import flags

from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.adapter.walker import too_large
from efcce_spiel.cli.game_file import run_game_file
from efcce_spiel.cli.printing import note_idle
from efcce_spiel.devices.device import CorrelationDevice, load_device
from efcce_spiel.games.loading import (
    GameHolder,
    is_gambit_file,
    is_python_file,
    load_game,
)
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, walk_options
from efcce_spiel.support.archive import check_replaceable
from efcce_spiel.support.files import check_writable

_KINDS = {"output": "efcce_spiel.device", "save_form": "efcce_spiel.form"}


def named_game(options: flags.FlagValues) -> GameLike | None:
    """Returns what --game names, if it is given, without walking it."""
    name = options.game
    if name is None:
        return None
    if is_python_file(name) and not is_gambit_file(name):
        game = run_game_file(name)
        if isinstance(game, SequenceForm):
            check_size(game, options)
            return game
        if isinstance(game, GameHolder):
            return game
        return load_game(game, perfect_recall=options.perfect_recall)
    has_folder = os.sep in name and "(" not in name
    is_missing = has_folder and not os.path.isfile(name)
    is_archive = name.lower().endswith(".npz") or _starts_as_a_zip(name)
    if (is_archive or is_missing) and not is_gambit_file(name):
        check_size(form := SequenceForm.load(name), options)
        return form  # It has perfect recall, or it would not be a form.
    return load_game(name, perfect_recall=options.perfect_recall)


def _starts_as_a_zip(name: str) -> bool:
    if not os.path.isfile(name):
        return False
    with open(name, "rb") as file:
        return file.read(2) == b"PK"


def required_game(options: flags.FlagValues) -> GameLike:
    if (game := named_game(options)) is None:
        raise ValueError("Name a game, as in --game=kuhn_poker.")
    return game


def named_device(
    options: flags.FlagValues,
) -> tuple[CorrelationDevice, GameLike | None]:
    """Returns what --device and --game name."""
    if options.device is None:
        raise ValueError(
            "Name a device, as in --device=FILE. solve --output saves one."
        )
    game = named_game(options)
    return load_device(options.device, game, walk_of(options)), game


def given(options: flags.FlagValues, *names: str) -> dict[str, Any]:
    """Returns those of these flags that the user gave, as keywords."""
    return {n: options[n].value for n in names if n in options and options[n].present}


def note_if_not_walked(options: flags.FlagValues, game: GameLike | None) -> None:
    if game is None or isinstance(game, SequenceForm):
        for name in ("workers", "perfect_recall"):
            note_idle(options, name, "when there is no game to walk")


def walk_of(options: flags.FlagValues) -> WalkOptions:
    return walk_options(options.max_nodes, options.workers, options.progress)


def check_size(form: SequenceForm, options: flags.FlagValues) -> None:
    """Holds a game that comes from a file to --max_nodes, if that is given."""
    if options["max_nodes"].present and form.num_nodes > options.max_nodes:
        raise too_large("exactly", form.num_nodes, options.max_nodes)


def check_outputs(options: flags.FlagValues, *names: str) -> None:
    """Refuses output paths that can't be written, or that would replace each other."""
    game_is_file = options.game is not None and os.path.isfile(options.game)
    taken = {os.path.realpath(options.game): "game"} if game_is_file else {}
    for name in names:
        if (path := options[name].value) is None:
            continue
        check_writable(path)
        if name in _KINDS:
            check_replaceable(path, _KINDS[name])
        other = taken.setdefault(os.path.realpath(path), name)
        if other != name:
            raise ValueError(f"--{name} and --{other} are both {path}. Use two files.")
