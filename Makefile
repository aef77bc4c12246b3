# make demo   dock the paper's scenario through the three nodes
# make test   run the tests (PYTEST_ARGS="-k link" picks some)
# make lint   check formatting, types and the layering
# Each sets up what it needs in $(VENV) first.

PYTHON ?= python3
VENV ?= .venv
PYTEST_ARGS ?= -n 2
BIN := $(VENV)/bin

# Use the ROS that is sourced, if there is one, and otherwise the wheels from PyPI.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
RUN_EXTRAS :=
else
VENV_FLAGS :=
RUN_EXTRAS := [ros]
endif

export ROS_AUTOMATIC_DISCOVERY_RANGE ?= LOCALHOST

.PHONY: demo test lint

demo: $(VENV)/.run
	$(BIN)/itcbf launch paper

test: $(VENV)/.test
	$(BIN)/python -m pytest $(PYTEST_ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(VENV)/.run: setup.py package.xml
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	touch $(VENV)/COLCON_IGNORE
	@echo "Installing into $(VENV); the first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --editable ".$(RUN_EXTRAS)"
	touch $@

$(VENV)/.test $(VENV)/.lint: $(VENV)/.%: $(VENV)/.run
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
