"""The names that a user gives to actions and to chance's outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from efcce_spiel.games import CHANCE
from efcce_spiel.support.errors import is_whole, shortened

Names = Sequence[str] | Mapping[int | str, str] | None


class Naming(NamedTuple):
    """Both tables go by action id, or by the name that the game gives."""

    actions: Mapping[int | str, str] = {}
    outcomes: Mapping[int | str, str] = {}

    def of(
        self, player: int, actions: Sequence[int], names: Sequence[str]
    ) -> tuple[str, ...]:
        """Takes the ids and the game's own names of some of one mover's actions."""
        table = self.outcomes if player == CHANCE else self.actions
        pairs = zip(actions, names, strict=True) if table else ()
        return tuple([table.get(a, table.get(own, own)) for a, own in pairs] or names)

    def label(self, player: int, action: int, own: str) -> str:
        """Returns a move's name, with its id if that name is blank or is shared."""
        (name,) = self.of(player, [action], [own])
        given = list((self.outcomes if player == CHANCE else self.actions).values())
        return name if name.strip() and given.count(name) < 2 else f"{name}#{action}"


def read_naming(action_names: Names, chance_names: Names) -> Naming:
    return Naming(
        _table("action_names", action_names), _table("chance_names", chance_names)
    )


def _table(keyword: str, given: Any) -> dict[int | str, str]:
    if given is None:
        return {}
    is_list = isinstance(given, Sequence) and not isinstance(given, str)
    table = dict(enumerate(given)) if is_list else given
    if not isinstance(table, Mapping) or not all(
        (is_whole(key) or isinstance(key, str)) and isinstance(name, str)
        for key, name in table.items()
    ):
        raise ValueError(
            f"{keyword} must be a list of strings by action id, or a dict from ids or "
            f"the game's own names to strings. It is {shortened(repr(given))}."
        )
    return dict(table)
