PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

KERNELS = CMakeLists.txt $(wildcard mdsjax/native/src/*)

.PHONY: demo test lint sanitize bench notebooks

demo: $(VENV)/installed
	$(BIN)/mdsjax fit

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist loadfile $(ARGS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror mdsjax/native/src/*

# The tests of the kernels, on builds with AddressSanitizer and UBSan. Needs GCC on Linux.
sanitize: $(VENV)/installed-test
	$(BIN)/python -m pip install --quiet --no-deps --upgrade --target build/sanitized -C cmake.define.MDSJAX_SANITIZE=ON .
	KERNELS_UNDER_TEST=build/sanitized/mdsjax/native ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
		$(BIN)/python -m pytest --capture=sys tests/native/test_kernels.py

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

notebooks: $(VENV)/installed-test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(VENV)/installed: pyproject.toml $(KERNELS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/installed
	$(BIN)/python -m pip install --quiet 'mdsjax[$*]'
	touch $@
