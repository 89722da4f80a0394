# Every target sets up its own virtual environment in .venv.
PYTHON ?= python3
SCENE ?= coast
INSTRUMENT ?= ku
BATCH ?= pipelines/examples/power-sweep.toml
ARGS ?=

BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: simulate batch docs figures validate test lint bench

simulate: .venv/has-all
	$(BIN)/scatsim simulate "$(SCENE)" --instrument "$(INSTRUMENT)" $(if $(OUT),--out "$(OUT)") $(ARGS)

batch: .venv/has-all
	$(BIN)/scatsim batch "$(BATCH)" --out "$(or $(OUT),out/batch)" $(ARGS)

figures: .venv/has-all
	$(BIN)/python -m validation.figures $(ARGS)
	$(BIN)/python -m docs.worked_pages

# Any warning, such as a broken link, fails the build.
docs: .venv/has-docs
	$(BIN)/python -m docs.references
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

validate: .venv/has-test
	$(BIN)/python -m validation $(ARGS)

# In the order collected, which starts the slow tests of clusters first.
test: .venv/has-test
	$(BIN)/pytest --numprocesses auto --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(PIP) --editable ".[all,$*]"
	$(BIN)/python -m compileall -q scatsim processor pipelines
	touch $@
