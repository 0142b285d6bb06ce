# Every target sets up what it needs in .venv. `make help` lists them.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
CONFIGS := $(shell ls configs/*.yaml configs/*/*.yaml | sort -V)
FIGURES := $(basename $(notdir $(CONFIGS)))
vpath %.yaml $(sort $(dir $(CONFIGS)))

.PHONY: help install test oldest lint bench figures schema clean percolation_fig7 percolation_fig8 $(FIGURES)

help:
	@echo "make install    install metasim in $(VENV)"
	@echo "make test       run the tests"
	@echo "make oldest     run them on the oldest versions that pyproject.toml allows"
	@echo "make lint       run ruff and mypy"
	@echo "make bench      measure speed against the baselines (ONLY='markov_cali ...' for some)"
	@echo "make schema     write the experiment file's JSON Schema again"
	@echo "make figures    draw every figure into results/; QUICK=1 previews them, as it does any one:"
	@for config in $(CONFIGS); do \
		printf '  %-22s %s\n' $$(basename $$config .yaml) "$$(sed -n 's/^title: "\{0,1\}\([^"]*\)"\{0,1\}$$/\1/p' $$config)"; \
	done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/installed

install: $(VENV)/installed

test: $(VENV)/with-test
	$(BIN)/python -m pytest -n auto --dist worksteal

# The tests, with every direct dependency at the lower bound that pyproject.toml gives it.
oldest:
	$(PYTHON) -m venv --clear $(VENV)-oldest
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\)",$$/\1==\2/p' pyproject.toml > $(VENV)-oldest/bounds.txt
	$(VENV)-oldest/bin/python -m pip install --quiet --constraint $(VENV)-oldest/bounds.txt --editable ".[test]"
	$(VENV)-oldest/bin/python -m pytest -n auto --dist worksteal $(ONLY)

lint: $(VENV)/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	@$(BIN)/python -m pip install --quiet -e '.[bench-fortran]' || echo "numbalsoda needs gfortran: its row is skipped"
	$(BIN)/python -m benchmarks $(ONLY)

schema: install
	$(BIN)/python -m metasim.config.schema > metasim/experiment.schema.json

figures: $(FIGURES)

$(FIGURES): %: %.yaml $(VENV)/installed
	$(BIN)/metasim run $< $(if $(filter-out 0,$(QUICK)),--quick)

percolation_fig7 percolation_fig8: percolation_fig7_8

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
