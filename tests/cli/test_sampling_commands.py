import os

import pytest

import efcce_spiel as es

SOLVE = "solve --method=monte_carlo --estimate_seconds=0.2"
FORGETFUL = "--game=leduc_poker(action_mapping=True,suit_isomorphism=True)"


def test_solve_then_evaluate_either_way(cli):
    solved = cli(f"{SOLVE} --game=kuhn_poker --iterations=20 --output=d.npz --json")
    exact = cli("evaluate --device=d.npz --json")
    again = cli("evaluate --device=d.npz --method=monte_carlo --seconds=0.2 --json")
    for guess in (solved, again):
        assert guess["dist_lower"] <= exact["efcce_dist"] <= guess["dist_upper"]
        assert (guess["coverage"], guess["confidence"]) == (1, 0.95)
    assert (solved["iterations"], solved["stopped_by"]) == (20, "iterations")


def test_checkpoints(cli):
    cli(f"{SOLVE} --game=kuhn_poker --iterations=4 --seed=2 --checkpoint=c")
    cli(f"{SOLVE} --iterations=4 --checkpoint=c --output=d.json")
    (solver := es.MonteCarloEFCCESolver("kuhn_poker", seed=2)).solve(8)
    devices = solver.correlation_device(), es.CorrelationDevice.load("d.json")
    assert len({es.evaluate("kuhn_poker", device) for device in devices}) == 1
    assert "made with seed 2" in cli(f"{SOLVE} --checkpoint=c --seed=3", 2)
    assert "--method=monte_carlo" in cli("solve --checkpoint=c", 2)


def test_chess_gets_plain_words(cli):
    text = cli(f"{SOLVE} --game=chess --iterations=3 --output=d.npz")
    assert "learned next to nothing" in text and "equilibrium" not in text
    assert "--method=monte_carlo" in cli("evaluate --device=d.npz", 2)


def test_perfect_recall(cli):
    for line in (f"solve {FORGETFUL}", f"{SOLVE} {FORGETFUL}"):
        assert "--perfect_recall" in cli(f"{line} --iterations=20", 2)
        cli(f"{line} --iterations=20 --perfect_recall --output=d.npz")
        assert cli("evaluate --device=d.npz --json")["game"].startswith(
            "perfect_recall"
        )
        cli(f"evaluate --device=d.npz {FORGETFUL} --perfect_recall")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --game=chess", "--method=monte_carlo"),
        ("solve --game=negotiation", "--method=monte_carlo"),
        ("solve --game=chess --method=mc", "exact|markov|monte_carlo"),
        (f"{SOLVE} --game=chess --gap=0.1", "Give --seconds"),
        (f"{SOLVE} --game=chess --concept=efce", "EFCCE alone"),
        (f"{SOLVE} --game=chess --confidence=95", "between 0 and 1"),
        (f"{SOLVE} --game=chess --output=d.json", "End --output in .npz"),
    ],
)
def test_mistakes(cli, line, cause):
    assert cause in cli(line, 2)
    assert not os.listdir()
