PYTHON ?= python3
BIN := .venv/bin

.PHONY: install bench test lint timing scaling peers reference wheel-check lowest-check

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

scaling: install
	$(BIN)/python -m bench.scaling results/scaling

peers: .venv/.peers
	$(BIN)/python -m bench.compare_peers results/peers
	$(BIN)/python -m bench.work_precision results/peers

reference: bench
	mkdir -p results/reference
	cp $(addprefix results/paper/,summary.parquet comparisons.parquet) results/reference
	cp results/paper/figures/*-ratios-mae.png results/reference/ratios-mae.png

wheel-check lowest-check:
	PYTHON=$(PYTHON) bash .ci/$@
