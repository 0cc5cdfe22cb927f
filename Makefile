PYTHON ?= python3
VENV ?= .venv
OLDEST ?= .venv-oldest
CORES ?= 2
CONFIG ?= config/config.yaml
BIN = $(VENV)/bin
BENCHMARKS = $(filter-out __init__ harness,$(basename $(notdir $(wildcard benchmarks/*.py))))
ALONE = command scale yeast shortfalls
PIP_INSTALL = -m pip install --quiet --no-compile --disable-pip-version-check
# A file's tests share runs, so one worker takes them all. tests/conftest.py orders the files.
BY_FILE = --dist loadfile --no-loadscope-reorder

# The install compiles nothing, so Python must be free to keep the modules that it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint bytecode test-slow test-oldest test-pairings test-slurm test-conda bench docs site

run: $(VENV)/examples.installed
	$(BIN)/missel run $(CONFIG) --cores $(CORES)

test: lint
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 $(BY_FILE) -m 'not slow'

# The rest: installations, simulations, and further cases of the laws.
test-slow: $(VENV)/dev.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 $(BY_FILE) -m slow

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile rules

# Collecting the tests compiles what they import. In a new environment each worker would do so.
bytecode: $(VENV)/dev.installed
	-$(BIN)/pytest --collect-only --quiet > /dev/null

# The tests, in an environment of their own with the lowest release that pyproject.toml allows of
# each dependency. The SLURM plugin is left out, since it needs a newer NumPy.
# For some of them: make test-oldest CORES=0 TESTS=tests/readers
test-oldest: $(OLDEST)/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath $(OLDEST))/numba \
		$(OLDEST)/bin/pytest -n $(CORES) $(BY_FILE) $(TESTS)

$(OLDEST)/installed: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '[a-z-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python $(PIP_INSTALL) -c $(OLDEST)/lowest.txt -e '.[test]'
	touch $@

# The laws for every family with every feature, and every pairing of method, family, penalty,
# criterion, weights and keep. `test` runs a sample of each.
test-pairings: $(VENV)/dev.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MISSEL_CROSS=all \
		$(BIN)/pytest -n 2 --dist loadfile tests/every_pairing.py tests/laws

# Needs root and Debian's slurm-wlm, munge and iproute2. See docs/clusters.md.
test-slurm: $(VENV)/dev.installed
	$(BIN)/pytest tests/pipeline/on_slurm.py

# Needs conda on the path, and downloads the pinned environment.
test-conda: $(VENV)/dev.installed
	$(BIN)/pytest tests/pipeline/in_conda.py

# Rewrites the pages under docs/benchmarks. For one of them: make bench BENCHMARKS=command
# With -j2, two run at a time, except those that measure wall time or read the other pages.
bench: $(addprefix bench-,$(filter-out $(ALONE),$(BENCHMARKS))) $(VENV)/dev.installed
	for name in $(filter $(ALONE),$(BENCHMARKS)); do $(MAKE) bench-$$name || exit; done

bench-%: $(VENV)/dev.installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$* --write

docs: $(VENV)/dev.installed
	$(BIN)/python -m missel.options.reference > docs/options.md

# The manual as a site, in site/. A broken link fails the build.
site: $(VENV)/site.installed
	$(BIN)/mkdocs build

# After `make .venv/bin/uv` the install is quicker. uv does not read pip's settings, such as a
# private index, so pip takes over if it fails.
$(VENV)/%.installed: pyproject.toml constraints.txt | $(BIN)/pip
	test -x $(BIN)/uv && $(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e '.[$*]' \
		|| $(BIN)/python $(PIP_INSTALL) -c constraints.txt -e '.[$*]'
	touch $@

$(BIN)/uv: | $(BIN)/pip
	$(BIN)/python $(PIP_INSTALL) --only-binary uv -c constraints.txt uv

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("missel needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)
