VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed
export PATH := $(abspath $(BIN)):$(PATH)

.PHONY: install demo test test-long lint install-check lock

install: $(READY)

$(READY): pyproject.toml requirements.lock
	@sh scripts/make-venv.sh $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	@touch $@

demo: $(READY)
	$(BIN)/mpirun -n 2 $(BIN)/hummock run cyclone --output output/demo --overwrite
	$(BIN)/hummock plot output/demo

test: $(READY)
	$(BIN)/python -m pytest

test-long: $(READY)
	$(BIN)/python -m pytest -m long -rP

# mypy does not follow the package-dir mapping, so it reads a folder of links in the installed layout.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typing && mkdir -p build/typing/hummock
	ln -s "$(CURDIR)"/hummock/* "$(CURDIR)"/forms "$(CURDIR)"/meshes "$(CURDIR)"/solvers build/typing/hummock
	cd build/typing && mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p hummock
	$(BIN)/mypy --config-file pyproject.toml demos benchmarks

install-check: $(READY)
	sh scripts/check-install.sh "$(CURDIR)/$(BIN)/python"

# Needs uv.
lock:
	uv pip compile pyproject.toml --extra dev --python-version 3.12 --python-platform x86_64-manylinux_2_34 \
		--no-header --no-annotate --output-file requirements.lock
