import pytest
from test_cli import cli  # noqa: F401

# ruff: noqa: F811


@pytest.mark.parametrize("flag", ["--max_components=5", "--max_memory=10000"])
def test_resuming_in_less_room(cli, flag):
    cli("solve --game=kuhn_poker --iterations=40 --checkpoint=c")
    resumed = cli(f"solve --iterations=40 --checkpoint=c --output=d --json {flag}")
    whole = cli("solve --game=kuhn_poker --iterations=80 --json")
    assert resumed["run_gap"] == whole["run_gap"] and resumed["components"] < 20
