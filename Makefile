VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: install readers demo test test-long test-lowest lint docs site install-check lock

install: $(READY)

$(READY): pyproject.toml requirements.lock
	@sh scripts/make-venv.sh $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

# uxarray, for one test. It is kept apart, since its numba and pyarrow would slow every start.
readers: $(READY)
	test -d $(VENV)/readers || $(BIN)/python -m pip install --quiet --target $(VENV)/readers \
		--constraint requirements.lock uxarray==2026.10.0

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/hummock run cyclone --output output/demo --overwrite
	$(BIN)/hummock plot output/demo

test: $(READY)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

test-long: $(READY)
	$(BIN)/python -m pytest -m long -rP

# The tests, or those that TESTS names, on the oldest versions that pyproject.toml allows.
test-lowest: $(READY)
	sh scripts/check-lowest.sh $(BIN)/python $(TESTS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy hummock demos benchmarks scripts

docs: $(READY)
	$(BIN)/python scripts/write_keys.py

# Any warning fails it: a broken link, a page missing from docs/index.md, or an equation that cannot be typeset.
site: $(READY)
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site
	@echo "Open build/site/index.html"

install-check: $(READY)
	sh scripts/check-install.sh "$(CURDIR)/$(BIN)/python"

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --python-version 3.12 --python-platform x86_64-manylinux_2_34 \
		--no-header --no-annotate --output-file requirements.lock
