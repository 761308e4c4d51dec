# Every target sets up what it needs in .venv. ARGS passes Hydra overrides or flags.
PYTHON ?= python3
BIN := .venv/bin
# The tested versions; pyproject.toml has the allowed ranges.
PINS := torch==2.13.0 lightning==2.6.6 hydra-core==1.3.8 omegaconf==2.3.1 numpy==2.4.6 \
	numba==0.68.1 scipy==1.17.1 wandb==0.31.0 wandb-workspaces==0.4.13 pandas==3.1.2 \
	matplotlib==3.11.2 safetensors==0.8.0 h5py==3.16.0 openpyxl==3.1.5 joblib==1.6.0 \
	pytest==9.2.0 hypothesis==6.177.1 ruff==0.17.8 mypy==2.5.0 import-linter==2.18 \
	sphinx==9.0.4 myst-parser==5.2.1 furo==2025.12.19 latex2mathml==3.81.1
INSTALLED := .venv/installed
MODELS := $(basename $(notdir $(wildcard d2d_unfold/weights/*.safetensors)))
DOC_FIGURES := convergence histograms generalisation queues quality-and-time optimal-schedule

.PHONY: help install run test test-slurm lint docs reproduce leaderboard benchmark weights

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-12s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

$(INSTALLED): pyproject.toml Makefile
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet $(PINS) --editable '.[dev]'
	$(BIN)/python -m compileall -q d2d_unfold  # as pip does for a wheel
	touch $@

install: $(INSTALLED) ## only set up .venv

run: $(INSTALLED) ## train LUVA (K = 10, N = 10) and compare it with the baselines
	$(BIN)/d2d-unfold train dataset.links=10 model.layers=10 $(ARGS)

test: $(INSTALLED) ## run the tests
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --no-loadscope-reorder $(ARGS)

test-slurm: $(INSTALLED) ## run a sweep on a Slurm of two local nodes (needs root, slurm-wlm and munge)
	D2D_TEST_SLURM=1 $(BIN)/pytest --quiet tests/sweeps/test_slurm.py

lint: $(INSTALLED) ## check style, types and the order of imports between packages
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED) ## build the manual into outputs/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs outputs/docs

reproduce: $(INSTALLED) ## regenerate the paper into outputs/report; without ARGS, also docs/results
	$(BIN)/d2d-unfold reproduce $(ARGS)
ifeq ($(ARGS),)
	mkdir -p docs/results
	cp outputs/report/paper.csv $(DOC_FIGURES:%=outputs/report/figures/%.png) docs/results/
endif

leaderboard: $(INSTALLED) ## compare the field's learned baselines; without ARGS, also redraw docs/results
	$(BIN)/d2d-unfold reproduce field output_dir=outputs/field $(ARGS)
ifeq ($(ARGS),)
	cp outputs/field/report/figures/gain-error-dataset.gain_error_db.png docs/results/gain-error.png
	cp outputs/field/report/figures/outdated-gains.png docs/results/
endif

benchmark: $(INSTALLED) ## time the solvers
	$(BIN)/d2d-unfold benchmark $(ARGS)

weights: $(MODELS:%=%-weights) ## retrain the shipped weights

luva-weights: RECIPE := training.batch_size=500
%-weights: $(INSTALLED)
	$(BIN)/d2d-unfold train model=$* $(RECIPE) save_to=d2d_unfold/weights/$*.safetensors $(ARGS)
