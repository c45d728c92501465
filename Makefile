# Everything is installed inside the checkout: uv in .tools, the project in .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
INSTALL := $(UV) pip install --quiet --python $(BIN)/python --compile-bytecode --constraints constraints.txt

.PHONY: demo test lint docs reference bench lock

demo: .venv/has-project
	$(BIN)/oxbatch demo

# Where Python is told to write no bytecode, every process that a test starts would compile the source.
test: .venv/has-dev
	$(BIN)/python -m compileall -q oxbatch kernels flows tests/support
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	.ci/check-source $(BIN)

# Always from nothing, as Sphinx does not repeat the warnings of a page that it has already read.
docs: reference
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

reference: .venv/has-docs
	$(BIN)/python docs/tools/write_reference.py

bench: .venv/has-dev .venv/has-bench
	set -e; for name in accuracy breathing odi real dst envelope stack ica replay speed stages host scale ingest pages interval_coverage ward_pages; do $(BIN)/python benchmarks/$$name.py; done

# Versions alone, for every platform, so that the lock holds with any package index.
lock: $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --upgrade \
		pyproject.toml --extra s3 --extra slurm --group dev --group bench --output-file constraints.txt

$(UV):
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "oxbatch needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check 'uv>=0.8'

.venv/has-project: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python .tools/bin/python .venv
	$(INSTALL) --editable .
	touch $@

.venv/has-%: .venv/has-project
	$(INSTALL) --group $*
	touch $@
