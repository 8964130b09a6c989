PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1

# `make test COVERAGE=1` prints branch coverage. A tracer would slow SymPy too, and use up lda's time
# budgets. SlipCover instruments lda alone.
SLIPCOVER := -m slipcover --branch --source lda --out .venv/coverage.txt

.PHONY: demo test lint benchmark calibrate stress

demo: .venv/installed
	$(BIN)/lda analyze --law "Normal(1, 1)" --mean "x <= 0.75 or x >= 1.2"
	$(BIN)/lda validate --law "Normal(1, 1)" --mean "x <= 0.75 or x >= 1.2" --scheme twist --seed 1

test: .venv/installed-dev
	$(BIN)/python $(if $(COVERAGE),$(SLIPCOVER)) -m pytest --quiet --numprocesses 2 --dist worksteal
	@$(if $(COVERAGE),grep -E '^(File|.summary)' .venv/coverage.txt | cut -c -120)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# stochastic asks for NumPy 1, which its fBm sampler does not need.
benchmark: .venv/installed-benchmark
	$(PIP) --no-deps stochastic==0.6.0
	$(BIN)/python -m validation.benchmark

calibrate: .venv/installed-benchmark
	$(BIN)/python -m validation.calibration

# For example: make stress STRESS="--seed 2 --family walks --count 200"
stress: .venv/installed
	$(BIN)/python -m validation.stress $(STRESS)

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable .
	touch $@

.venv/installed-%: .venv/installed
	$(PIP) --editable ".[$*]"
	touch $@
