PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# A strict editable install links each file by name, so it is redone when the list of files changes.
SOURCES := $(sort $(shell find api envs policies runners simmodels -name '*.py' -o -name '*.pyi' -o -name '*.toml' -o -name '*.css' -o -name '*.jinja'))
STAMP := $(VENV)/.installed-$(firstword $(shell echo $(SOURCES) | cksum))
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --config-settings editable_mode=strict --editable
# pip would compile on one core, and the packages' own tests too. Like pip, ignore files that do not compile.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x 'site-packages/.*/tests/' $(VENV)/lib build || true
FORGET := find $(VENV) -maxdepth 1 -name '.installed-*' ! -name '$(notdir $(STAMP))*' -delete
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-slow lint bench docs pictures install clean

demo: $(STAMP)
	$(BIN)/allocgym run cancer --out results/cancer

test: $(STAMP)-dev
	$(PYTEST) -m 'not slow'

test-slow: $(STAMP)-dev
	$(PYTEST) -m slow

lint: $(STAMP)-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p allocgym

bench: $(STAMP)-bench
	$(BIN)/python benchmarks/run.py $(ONLY)

docs: $(STAMP)-docs
	$(BIN)/python docs/tools/generate.py
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --conf-dir docs/tools --doctree-dir build/doctrees . build/site

pictures: $(STAMP)-docs
	$(BIN)/python docs/tools/pictures.py

install: $(STAMP)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "allocgym needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(STAMP): setup.cfg | $(BIN)/python
	$(INSTALL) .
	@$(COMPILE)
	@$(FORGET) && touch $@

# The same with an extra: dev, bench or docs.
$(STAMP)-%: setup.cfg | $(BIN)/python
	$(INSTALL) '.[$*]'
	@$(COMPILE)
	@$(FORGET) && touch $(STAMP) $@
