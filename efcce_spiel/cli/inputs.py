"""From flags to games, and checks of paths before the work starts."""

import os

from absl import flags

from efcce_spiel.games.loading import is_gambit_file, load_game
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.support.archive import check_replaceable
from efcce_spiel.support.files import check_writable

_KINDS = {"output": "efcce_spiel.device", "save_form": "efcce_spiel.form"}


def named_game(options: flags.FlagValues) -> GameLike | None:
    """Returns what --game names, if it is given, without walking it."""
    name = options.game
    if name is None:
        return None
    looks_like_file = name.lower().endswith(".npz") or (
        os.sep in name and "(" not in name
    )
    if not is_gambit_file(name) and (os.path.isfile(name) or looks_like_file):
        try:
            return SequenceForm.load(name)
        except ValueError:
            if looks_like_file or "." in name:
                raise
    return load_game(name)


def walked_game(options: flags.FlagValues) -> SequenceForm:
    game = named_game(options)
    if game is None:
        raise ValueError("Name a game, as in --game=kuhn_poker.")
    return SequenceForm(
        game,
        max_nodes=options.max_nodes,
        workers=options.workers,
        progress=options.progress,
    )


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
