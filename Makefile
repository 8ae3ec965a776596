PYTHON ?= python3
BIN := .venv/bin

.PHONY: install bench test lint timing peers reference wheel-check

install: .venv/.dev

.venv/.dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

.venv/.peers: .venv/.dev
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[peers]'
	touch $@

# Without its stored chunks a study is computed afresh.
bench: install
	rm -rf results/paper/.chunks
	$(BIN)/mcfilter run paper --out results/paper --overwrite

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

timing: install
	$(BIN)/pytest bench --benchmark-columns=min,median,rounds --benchmark-sort=name

peers: .venv/.peers
	$(BIN)/python -m bench.compare_peers results/peers
	$(BIN)/python -m bench.work_precision results/peers

reference: bench
	$(BIN)/python -m bench.snapshot results/paper results/reference

wheel-check:
	PYTHON=$(PYTHON) bash .ci/wheel-check
