import dataclasses
import importlib.metadata
import json
import os
import signal
import subprocess
import sys
import time

import pytest
from conftest import DATA, KNOWN

import efcce_spiel as es

SHERIFF = (
    "--game=sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items=3,num_rounds=1)"
)


def as_json(report):
    return json.loads(json.dumps(dataclasses.asdict(report)))


def test_solve_reports_the_whole_run(cli):
    line = "solve --game=leduc_poker --variant=paper --iterations=10 --json"
    whole, dropped = cli(line), cli(line + " --max-components=3")
    assert whole["iterations"] == 10
    assert whole["efcce_gap"] == pytest.approx(
        KNOWN["paper_variant"]["leduc_poker"]["10"]
    )
    for key in ("efcce_gap", "efcce_dist", "values"):
        assert dropped[key] == pytest.approx(whole[key])
    assert dropped["efce_gap"] is None and whole["efce_gap"] > 0


def test_solve_short_of_the_gap(cli):
    assert "short of the requested" in cli(
        "solve --game=kuhn_poker --gap=1e-9 --iterations=5", 1
    )


@pytest.mark.parametrize("concept", ["efcce", "efce"])
def test_output_grows_until_it_meets_the_gap(cli, concept):
    line = "solve --game=leduc_poker --gap=2e-3 --components=2 --output=d.npz --json"
    solved = cli(f"{line} --concept={concept}")
    device = es.CorrelationDevice.load("d.npz")
    report = as_json(es.evaluate("leduc_poker", device))
    assert 2 < solved["components"] == len(device) < solved["iterations"]
    assert report[f"{concept}_gap"] <= 2e-3
    assert report.items() <= solved.items()
    assert report.items() <= cli("evaluate --device=d.npz --json").items()


def test_evaluate_in_words(cli, tmp_path):
    (tmp_path / "g.efg").write_text(
        'EFG 2 R "Toll\x1b[2J" {"Ann"} c "" 1 "" {"rain" 0.75 "sun" 0.25} 0 '
        'p "" 1 1 "wet" {"walk" "ride"} 0 t "" 1 "" {0} t "" 2 "" {4} t "" 2'
    )
    cli("solve --game=g.efg --iterations=1 --output=d.json")
    text = cli("evaluate --device=d.json")
    assert "Ann gains 1.500e+00" in text and "'P1:1 wet'" in text and "'ride'" in text
    assert "\x1b" not in text
    outcomes = cli("evaluate --device=d.json --json")["outcomes"]
    assert [tuple(outcome.values()) for outcome in outcomes] == [
        (0.375, ["rain", "walk"], [0]),
        (0.375, ["rain", "ride"], [4]),
        (0.25, ["sun"], [4]),
    ]


def test_checkpoints_and_saved_forms(cli):
    cli("solve --game=kuhn_poker --iterations=10 --checkpoint=c --save_form=f")
    resumed = cli("solve --game=f --iterations=10 --checkpoint=c --json")
    direct = cli("solve --game=f --iterations=20 --json")
    assert resumed | {"seconds": 0} == direct | {"seconds": 0}
    assert "holds a checkpoint" in cli("solve --game=f --output=c", 2)
    assert "another game" in cli("solve --game=leduc_poker --checkpoint=c", 2)
    assert "variant predictive" in cli("solve --variant=paper --checkpoint=c", 2)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_saves_and_reports(number, tmp_path):
    flags = (
        "--game=leduc_poker --gap=0 --checkpoint=c --checkpoint_seconds=0.2 --output=d"
    )
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "efcce_spiel",
            "solve",
            "--json",
            "--max_components=40",
            *flags.split(),
        ],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not (tmp_path / "c").exists() and process.poll() is None:
        time.sleep(0.02)
    process.send_signal(number)
    out, err = process.communicate(timeout=120)
    result = json.loads(out)
    assert (process.returncode, result["stopped_by"]) == (1, "interrupt")
    assert "Traceback" not in err
    assert es.EFCCESolver.load(tmp_path / "c").num_iterations == result["iterations"]
    assert len(es.CorrelationDevice.load(tmp_path / "d")) == result["components"]


def test_compare_and_optimize(cli):
    text = cli(
        "compare --game=kuhn_poker --solvers=efcce,cfr --iterations=1 "
        "--csv=a.csv --plot=a.png"
    )
    assert text.count("2.50e-01") == 2
    best = cli(f"optimize {SHERIFF} --output=b.npz --plot=b.png --json")
    assert best["proven_optimal"] and best["value"] == pytest.approx(95 / 12)
    assert cli("evaluate --device=b.npz --json")["values"] == best["values"]
    assert sorted(os.listdir()) == ["a.csv", "a.png", "b.npz", "b.png"]
    assert "not proven optimal" in cli(f"optimize {SHERIFF} --seconds=0", 1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "No command"),
        ("slove", "Unknown command"),
        ("solve", "Name a game"),
        ("solve kuhn_poker", "Unexpected argument"),
        ("solve --gaem=x", "Unknown command line flag"),
        ("solve --game=x --gap=small", "--gap"),
        ("solve --game=x --iterations=1.5", "whole number"),
        ("solve --game=x --variant=y", "Unknown variant"),
        ("solve --game=kuhn_pokr", "Unknown game"),
        ("solve --game=kuhn_poker(x=1)", "Unknown parameter"),
        ("solve --game=chess", "too large"),
        ("solve --game=lost.efg", "lost.efg"),
        ("solve --game=lost.npz", "Can't open lost.npz"),
        ("solve --game=chess --output=no/such/d.npz", "Can't write"),
        ("solve --game=chess --output=.", "Can't write"),
        ("solve --game=chess --output=x --checkpoint=./x", "Use two files"),
        ("solve --game=kuhn_poker --output=x --max_components=0", "keeps none"),
        ("evaluate", "Name a device"),
        ("evaluate --device=lost", "Can't open lost"),
        (f"evaluate --device={DATA}/version_1/form.npz", "is a sequence form"),
        ("compare --game=kuhn_poker --solvers=x", "Choose from: efcce"),
        ("compare --game=chess --plot=x.doc", "end it in .png"),
        ("optimize --game=kuhn_poker --weights=1", "each of the 2 players"),
        ("optimize --game=kuhn_poker --weights=1,inf", "finite"),
        ("optimize --game=kuhn_poker --weights=a,b", "must be numbers"),
        ("optimize --game=paper_kuhn --plot=x.png", "needs two players"),
    ],
)
def test_mistakes_get_one_line(cli, line, cause):
    lines = [text for text in cli(line, 2).splitlines() if "compiling" not in text]
    assert len(lines) == 1 and cause in lines[0]
    assert not os.listdir()


def test_help(cli):
    assert "optimize" in cli("--help")
    assert "--checkpoint" in cli("solve --help")


def test_the_version(cli):
    assert cli("--version") == f"efcce-spiel {es.__version__}\n"
    assert importlib.metadata.version("efcce_spiel") == es.__version__
