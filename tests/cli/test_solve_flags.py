import pytest

from efcce_spiel.sequence_form import form


@pytest.mark.parametrize("flag", ["--max_components=5", "--max_memory=10000"])
def test_resuming_in_less_room(cli, flag):
    cli("solve --game=kuhn_poker --iterations=40 --checkpoint=c")
    resumed = cli(f"solve --iterations=40 --checkpoint=c --output=d --json {flag}")
    whole = cli("solve --game=kuhn_poker --iterations=80 --json")
    assert resumed["run_gap"] == whole["run_gap"] and resumed["components"] < 20


def test_the_flags_of_the_walk_act_on_resuming(cli, monkeypatch):
    cli("solve --game=kuhn_poker --iterations=1 --checkpoint=c")
    assert "58" in cli("solve --checkpoint=c --max_nodes=57", 2)
    walks, walk_game = [], form.walk_game

    def spy(game, options, *rest):
        walks.append((options.workers, options.progress))
        return walk_game(game, options, *rest)

    monkeypatch.setattr(form, "walk_game", spy)
    cli("solve --game=kuhn_poker --checkpoint=c --workers=1 --iterations=1")
    assert walks == [(1, True)]


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        ("solve --game=f", "--components=3"),
        ("solve --game=f", "--checkpoint_seconds=3"),
        ("solve --game=f", "--workers=2"),
        ("solve --checkpoint=c", "--perfect_recall"),
        ("compare --game=f --solvers=efcce", "--workers=2"),
    ],
)
def test_a_flag_with_nothing_to_act_on_says_so(cli, line, flag):
    cli("solve --game=kuhn_poker --iterations=1 --checkpoint=c --save_form=f")
    assert "does nothing" not in cli(f"{line} --iterations=1")
    assert f"{flag.split('=')[0]} does nothing" in cli(f"{line} --iterations=1 {flag}")
