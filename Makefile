PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: demo test lint

$(READY): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

demo: $(READY)
	$(BIN)/lda analyze analysis/two_sided_normal.toml
	$(BIN)/lda validate analysis/two_sided_normal.toml --scheme twist --seed 1
	$(BIN)/lda validate analysis/two_sided_normal.toml --scheme mixture --seed 1
	$(BIN)/lda estimate analysis/two_sided_normal.toml --seed 1

test: $(READY)
	$(BIN)/python -m pytest --quiet --numprocesses 2

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
