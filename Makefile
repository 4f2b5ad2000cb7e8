PYTHON ?= python3
GAME ?= leduc_poker(players=3)
BIN := .venv/bin
BENCHMARKS ?= time_to_gap performance accelerated monte_carlo markov optimal \
	page policy_check gambit_reading all_games

.PHONY: solve test lint benchmark

solve: .venv/.installed
	$(BIN)/efcce-spiel solve --game='$(GAME)' --gap=1e-3

test: .venv/.installed-dev
	$(BIN)/python -m pytest -q --numprocesses=2 --dist=worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/.installed-dev
	$(BIN)/efcce-spiel precompile
	for name in $(BENCHMARKS); do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# The tests start many processes, and without bytecode each takes twice as long to start.
.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[dev]'
	$(BIN)/python -m compileall -qq -j0 -x '/(tests?|mypy|pip|playwright)/' \
		.venv/lib efcce_spiel || true
	touch $@ .venv/.installed
