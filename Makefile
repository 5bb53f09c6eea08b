# Every target sets up what it needs, in .venv. It takes Python 3.11+ and a C++ compiler with OpenMP.
PYTHON ?= python3
VENV := .venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
# Bytecode is written on first use: most modules are never imported, and tests start many processes.
unexport PYTHONDONTWRITEBYTECODE
PIP := $(VENV)/bin/python -m pip install --quiet --no-compile
NATIVE := CMakeLists.txt $(wildcard cpu/* cuda/* include/*/* perf/baselines/*.pyx)
CXX_SOURCES = $(shell find cpu cuda include tests -name '*.h' -o -name '*.cpp' -o -name '*.cu*')

.PHONY: demo setup setup-lint setup-standin test test-slow test-all test-install sanitize lint perf clean

demo: setup
	$(VENV)/bin/hpvar var --book examples/data/book.csv --prices examples/data/prices.csv \
		--rate 0.03 --confidence 0.95 0.99

setup: $(VENV)/.libraries $(VENV)/.built

setup-lint: setup $(VENV)/.linters

# If there is an nvcc: a stand-in for the CUDA driver, and PyCUDA by `hpvar install-cuda`.
setup-standin: setup
	PYTHONPATH=tests $(VENV)/bin/python -m standin

# Two processes of tests share the cores, so idle threads must sleep rather than spin.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 \
	$(VENV)/bin/pytest --numprocesses=2 --dist=loadfile

test: setup
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: setup-standin
	$(PYTEST) -m slow $(ARGS)

test-all: setup-standin
	$(PYTEST) $(ARGS)

test-install: setup
	bash tests/install.sh $(ARGS)

sanitize: setup
	bash tests/sanitize/run.sh $(ARGS)

lint: setup-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/cython-lint cpu/*.pyx cpu/*.pxd perf/baselines/*.pyx
	$(VENV)/bin/clang-format --dry-run --Werror $(CXX_SOURCES)
	@# Without -S, the editable install would make the whole repository look like part of hpvar.
	PYTHONPATH=$$(echo $(VENV)/lib/*/site-packages) $(VENV)/bin/python -S $(VENV)/bin/lint-imports --no-cache --no-logo
	$(VENV)/bin/mypy

perf: setup
	$(VENV)/bin/python -m hpvar.perf $(ARGS)

clean:
	rm -rf $(VENV) build dist

# $(call install,EXPRESSION) installs a list of requirements from `p`, which is pyproject.toml.
READ := import tomllib; p = tomllib.load(open("pyproject.toml", "rb")); \
	extras = p["project"]["optional-dependencies"]
install = $(VENV)/bin/python -c '$(READ); print(*$(1), sep="\n")' > $@.txt && $(PIP) -r $@.txt

# The build tools stay in the environment, so that a change to a kernel rebuilds only that kernel.
# The build imports NumPy if it is there, so it must not be half installed.
$(VENV)/.tools: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Set PYTHON to Python 3.11+.")'
	test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(call install,p["build-system"]["requires"]) cmake ninja numpy
	touch $@

# With `make -j2`, the libraries arrive while the kernels compile.
$(VENV)/.libraries: $(VENV)/.tools
	$(call install,p["project"]["dependencies"] + extras["test"])
	touch $@

$(VENV)/.built: $(VENV)/.tools $(NATIVE)
	MAKEFLAGS= $(PIP) --no-deps --no-build-isolation --config-settings=build-dir=build --editable .
	touch $@

$(VENV)/.linters: $(VENV)/.libraries
	$(call install,extras["lint"])
	touch $@
