PYTHON ?= python3
BIN := .venv/bin
# What a run needs: the cuda extra too, if this machine has an NVIDIA driver. The second file is that of WSL.
EXTRAS ?= $(if $(wildcard /proc/driver/nvidia/version /usr/lib/wsl/lib/libcuda.so.1),[cuda])

.PHONY: install run test test-slow lint bench

# The pip that comes with Python 3.11 takes twice as long. pip writes bytecode on one core and compileall on all;
# some packages ship files for other Pythons, which fail to compile.
define install_with
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet pip==26.3.1
	$(BIN)/python -m pip install --quiet --no-compile -c constraints.txt -e '.$(1)'
	$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	$(BIN)/python -m compileall -q hiersim_dist
endef

.venv/.for-run: pyproject.toml constraints.txt
	$(call install_with,$(EXTRAS))
	touch $@

.venv/.for-tests: pyproject.toml constraints.txt
	$(call install_with,[dev])
	touch $@ .venv/.for-run

install: .venv/.for-tests

run: .venv/.for-run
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
