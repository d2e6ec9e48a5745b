PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: install run test test-slow lint bench

install: $(INSTALLED)

# The pip that comes with Python 3.11 takes twice as long. pip writes bytecode on one core and compileall on all;
# some packages ship files for other Pythons, which fail to compile.
$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet pip==26.3.1
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.[dev]'
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	$(BIN)/python -m compileall -q hiersim_dist
	touch $@

run: install
	$(BIN)/hiersim run $(ARGS)

test: install
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

# The long end-to-end tests, and the whole recovery matrix.
test-slow: install
	$(BIN)/pytest -m slow $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	-$(BIN)/python -m pip install --quiet -c constraints.txt open-source-risk-engine
	$(BIN)/python -m benchmarks $(ARGS)
