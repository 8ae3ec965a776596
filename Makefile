PYTHON ?= python3
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check

.PHONY: install bench verify test test-slow lint timing scaling peers reference figures wheel-check lowest-check wine-check

install: .venv/.dev

.venv/.running: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python $(PIP) --editable .
	touch $@

.venv/.dev .venv/.power .venv/.peers: .venv/.%: .venv/.running
	$(BIN)/python $(PIP) --editable '.[$*]'
	touch $@

# DAPPER pins old libraries, so these peers have an environment of their own.
.venv/.standard: bench/peers/standard/requirements.txt .venv/.running
	$(PYTHON) -m venv .venv/standard
	.venv/standard/bin/python $(PIP) --requirement $<
	touch $@

# Without its stored chunks a study is computed afresh.
bench: .venv/.running
	rm -rf results/paper/.chunks
	$(BIN)/mcfilter run paper --out results/paper --overwrite

verify: .venv/.power
	$(BIN)/mcfilter verify

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest --numprocesses 2 --dist loadgroup -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

timing: install
	$(BIN)/pytest bench --benchmark-columns=min,median,rounds --benchmark-sort=name

scaling: install
	$(BIN)/python -m bench.scaling results/scaling

peers: .venv/.peers .venv/.standard
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m bench.compare_cpp
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m bench.compare_fitting
	$(BIN)/python -m bench.compare_peers results/peers
	$(BIN)/python -m bench.compare_standard results/peers .venv/standard/bin/python
	$(BIN)/python -m bench.work_precision results/peers

reference: bench
	mkdir -p results/reference
	cp $(addprefix results/paper/,summary.parquet comparisons.parquet) results/reference

figures: .venv/.running
	$(BIN)/mcfilter run regimes-optimum
	$(BIN)/python -m bench.findings results/regimes-optimum docs/figures

wheel-check lowest-check wine-check:
	PYTHON=$(PYTHON) bash .ci/$@
