# Each target makes the environment that it needs, in $(VENV), with the pinned versions.
PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?=

# Adding a source file changes its folder, and the install below then links it in.
FOLDERS := $(shell find workflow models inference data -type d ! -name __pycache__)
# Strict mode lets mypy and editors follow the mapping of folders to one package. uv reads that
# setting from pyproject.toml, and fails if it is given twice.
WITH_UV = uv pip install --compile-bytecode --python $(VENV)
WITH_PIP = $(VENV)/bin/pip install --config-settings editable_mode=strict
INSTALL := $(if $(shell command -v uv),$(WITH_UV),$(WITH_PIP))

.PHONY: demo test lint install

demo: install
	$(VENV)/bin/mahamari demo

test: install
	$(VENV)/bin/pytest -n 2 --dist loadfile $(PYTEST_ARGS)

lint: install
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy -p mahamari

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt $(FOLDERS)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mahamari needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	test -x $(VENV)/bin/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --quiet -c constraints.txt -e '.[dev]'
	touch $@
