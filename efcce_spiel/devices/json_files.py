"""Devices as JSON, which people can write and edit. See docs/files.md."""

import collections
import json
import os
import pathlib
from typing import Any

import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices.listed import Listed
from efcce_spiel.games.loading import is_gambit_file, is_known_name
from efcce_spiel.games.tree import GameTree
from efcce_spiel.policies import reading
from efcce_spiel.policies.joint import check_weights, is_number
from efcce_spiel.policies.reading import Mixture, describe
from efcce_spiel.sequence_form.form import GameLike, model_of, same_model, walked
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import archive, files
from efcce_spiel.support.errors import GameError, check_choice, quoted
from efcce_spiel.support.files import Path

_JSON_KEYS = ("format", "version", "game", "fingerprint", "concept", "components")


def action_labels(tree: GameTree, infoset: int) -> list[str]:
    """Returns an infoset's action names, with "#id" added if they are ambiguous."""
    names = tree.action_names[tree.branches(infoset)]
    if len(set(names)) == len(names) and not any(n[:1] in ("", "#") for n in names):
        return names
    actions = tree.actions[tree.branches(infoset)]
    return [f"{name}#{action}" for name, action in zip(names, actions, strict=True)]


def write_json(path: Path, mixture: Mixture, concept: str) -> None:
    """Writes one infoset to a line, one component at a time."""
    model = mixture.model
    head = archive.header(Listed.FORMAT) | {
        "concept": concept,
        "game": model.game_string,
    }
    if _anyone_can_load(model):
        head["fingerprint"] = model.tree.fingerprint
    else:
        members = model.members().items()
        head["game"] = {
            k: v.tolist() if hasattr(v, "tolist") else v for k, v in members
        }
    labels = {i: action_labels(model.tree, i) for i in model.tree.decisions.tolist()}
    with files.atomic_write(path, text=True) as file:
        file.write("{\n")
        file.writelines(f' "{key}": {json.dumps(head[key])},\n' for key in head)
        file.write(' "components": [')
        for index, weight in enumerate(mixture.weights.tolist()):
            policy = _policy_text(model, labels, mixture.behaviours[index])
            file.write("," * (index > 0))
            file.write(f'\n  {{"weight": {weight!r}, "policy": [\n{policy}\n  ]}}')
        file.write("\n ]\n}\n")


def _anyone_can_load(model: Model) -> bool:
    """Says whether the game's string gives this tree in any process.

    That of a Python game may not: its code can have been edited in this one.
    """
    handle = model.rebuilt()
    return handle is not None and handle.is_native and not handle.by_history


def _policy_text(
    model: Model, labels: dict[int, list[str]], behaviour: np.ndarray
) -> str:
    tree = model.tree
    probabilities = behaviour[model.numbering.sequences].tolist()
    lines: list[list[str]] = [[] for _ in range(model.num_players)]
    for infoset, names in labels.items():
        play = dict(zip(names, probabilities[tree.branches(infoset)], strict=True))
        entry = json.dumps({tree.keys[infoset]: play}, ensure_ascii=False)[1:-1]
        lines[tree.players[infoset]].append(f"\n    {entry}")
    return ",\n".join("   {" + ",".join(entries) + "\n   }" for entries in lines)


def read_json(
    path: Path, game: GameLike | None, options: WalkOptions
) -> tuple[Mixture, str]:
    """Reads a JSON device. `game` is needed if the file names none."""
    document = _parse(path)
    archive.check_header(document, Listed.FORMAT, path)
    for key in document:
        check_choice(f"key in {os.fspath(path)}:", key, _JSON_KEYS)
    model = _json_model(path, document, game, options)
    try:
        concept = document.get("concept", "efcce")
        components = document.get("components")
        concept = concept.lower() if isinstance(concept, str) else concept
        check_choice("concept", concept, CONCEPTS)
        if not isinstance(components, list) or not all(
            isinstance(c, dict) and {"weight", "policy"} <= c.keys() for c in components
        ):
            raise ValueError(
                '"components" must list objects with "weight" and "policy".'
            )
        weights = check_weights([c["weight"] for c in components])
        labels = {i: _label_index(model.tree, i) for i in model.tree.decisions.tolist()}
        behaviours = np.empty((len(components), model.num_sequences))
        for index, component in enumerate(components):
            try:
                behaviours[index] = _read_policy(model, labels, component["policy"])
            except ValueError as error:
                raise ValueError(f"Component {index}: {error}") from error
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from error
    return Mixture(model, weights, behaviours), concept


def _parse(path: Path) -> Any:
    try:
        data = pathlib.Path(path).read_bytes()  # json detects BOMs and UTF-16.
        return json.loads(data, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{os.fspath(path)} is not Unicode text ({error}). Save it as UTF-8."
        ) from error
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(path)} is truncated or not valid JSON: {error}. Correct it, "
            "or save it again."
        ) from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        key, _ = collections.Counter(key for key, _ in pairs).most_common(1)[0]
        raise ValueError(f"the key {quoted(key)} is given twice in one object")
    return result


def _json_model(
    path: Path, document: dict[str, Any], game: GameLike | None, options: WalkOptions
) -> Model:
    named = document.get("game")
    if isinstance(named, dict):
        with archive.blaming(path):
            model = Model.from_members(named)
    elif game is not None and (named is None or "fingerprint" in document):
        model, game = model_of(game, options), None
    elif isinstance(named, str):
        beside = pathlib.Path(path).parent / named
        is_file = is_gambit_file(beside) and not is_known_name(named)
        model = model_of(beside if is_file else named, options)
    else:
        raise ValueError(
            f'{os.fspath(path)} names no game. Add "game": "<game string>", or give '
            "the game when loading it."
        )
    wanted = document.get("fingerprint", model.tree.fingerprint)
    if wanted != model.tree.fingerprint and not model.handle.possible_only:
        # Its walk may have had no room for chance's impossible outcomes.
        model = walked(GameHandle(model.game, possible_only=True), options)
    if wanted != model.tree.fingerprint:
        raise GameError(
            f"{os.fspath(path)} is for another game than {quoted(model.tree.name)}: "
            f"it names {quoted(str(named))}, and the trees or payoffs differ. To use "
            'its policies all the same, change its "game" and delete its "fingerprint".'
        )
    return model if game is None else same_model(model, game, os.fspath(path), options)


def _label_index(tree: GameTree, infoset: int) -> dict[str, int]:
    """Returns the branch of each label that a file may use at an infoset."""
    branches = range(*tree.branches(infoset).indices(len(tree.actions)))
    by_id = {f"#{tree.actions[branch]}": branch for branch in branches}
    return by_id | dict(zip(action_labels(tree, infoset), branches, strict=True))


def _read_policy(
    model: Model, labels: dict[int, dict[str, int]], policy: Any
) -> np.ndarray:
    tree = model.tree
    if not (
        isinstance(policy, list)
        and len(policy) == model.num_players
        and all(isinstance(part, dict) for part in policy)
    ):
        raise ValueError(
            f'"policy" must list {model.num_players} objects, one for each player.'
        )
    probabilities = np.zeros(len(tree.actions))
    for infoset, branches in labels.items():
        play = policy[tree.players[infoset]].pop(tree.keys[infoset], None)
        if not isinstance(play, dict):
            problem = "is missing" if play is None else "has no object at"
            raise ValueError(
                f"The policy {problem} {describe(model, infoset)}. Give it an object "
                "from action names to probabilities."
            )
        for label, probability in play.items():
            if label not in branches:
                raise ValueError(
                    f"{quoted(label)} is an illegal action at "
                    f"{describe(model, infoset)}. The legal ones are "
                    f"{action_labels(tree, infoset)}."
                )
            if not is_number(probability):
                raise ValueError(
                    f"The probability of {quoted(label)} at {describe(model, infoset)} "
                    f"is {quoted(str(probability))}. Write a number, without quotes."
                )
            probabilities[branches[label]] += probability
    for player, unread in enumerate(policy):
        for key in unread:
            raise ValueError(
                f"Player {player} has no infoset {quoted(key)}. Remove it."
            )
    return reading.to_behaviour(model, probabilities)
