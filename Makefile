# `make` lists the targets. docs/reproducing.md explains the variables.

PYTHON ?= python3
SEEDS ?= 30
LAUNCHER ?= local
# A V100 needs an older torch, which gets an environment of its own.
VENV ?= .venv$(if $(filter v100%,$(LAUNCHER)),-v100)
BACKBONES ?= resnet152,convnext_tiny,vit_b_16,sam_vit_h
# On Linux, PyPI's torch brings gigabytes of CUDA. Empty takes it all the same.
TORCH_INDEX ?= $(shell nvidia-smi -L >/dev/null 2>&1 || echo https://download.pytorch.org/whl/cpu)

# Runs stay out of the committed results/ unless OUT=results asks for it.
out = $(or $(OUT),runs/$(if $(TRIALS),trials-$(TRIALS),paper))
bin = $(VENV)/bin
seeds = 'seed=range(1,$(shell expr $(SEEDS) + 1))'
settings = $(if $(TRIALS),paper.n_trials=$(TRIALS)) $(ARGS)
launcher = $(if $(LAUNCHER),launcher=$(LAUNCHER))
fetch = $(bin)/python -m spadapt.experiments.fetch $(launcher) $(data) $(settings)
sweep = $(bin)/spadapt-run -m $(launcher) "output='$(out)'" $(settings)
report = $(bin)/spadapt-report --results "$(out)"
data = $(if $(DATA),"dataset.path='$(DATA)'")
comma = ,
first_backbone = $(firstword $(subst $(comma), ,$(BACKBONES)))
again = $(MAKE) --no-print-directory -f $(firstword $(MAKEFILE_LIST))
rows = none,kriging,unreg,reg,full,spacetime
experiments = synthetic kaust weather2k wheat

# Only these two environments are created and installed into; any other VENV is used as it is.
needs = $(if $(filter .venv,$(VENV)),$(addprefix .venv/.has-,base $(1)), \
  $(if $(filter .venv-v100,$(VENV)),.venv-v100/.has-all))
launcher_extra = $(if $(filter-out %local,$(LAUNCHER)),slurm)
# pip would wait for each package in turn, so one request first tells whether the index answers.
# torchvision comes along, as it must be of torch's build.
processor_torch = .venv/bin/python -c \
  'import sys, urllib.request as web; web.urlopen(sys.argv[1], timeout=5)' '$(TORCH_INDEX)/torch/' \
  2>/dev/null && .venv/bin/python -m pip install --index-url '$(TORCH_INDEX)' torch torchvision \
  || echo 'No processor-only torch from $(TORCH_INDEX); taking the ordinary one.'

.PHONY: help demo test reproduce reproduce-extensions reproduce-multiclass tables figures bench accuracy
.PHONY: results docs pictures test-slow data reproduce-trees reproduce-chronos
.PHONY: $(addprefix reproduce-,$(experiments)) $(addprefix data-,$(experiments))
# A sweep fills the cores by itself, and two pips must not write to one environment.
.NOTPARALLEL:

help:
	@grep -h '^[a-z0-9-]*:.*## ' $(MAKEFILE_LIST) | awk -F ':.*## ' '{printf "%-22s%s\n", $$1, $$2}'

.venv/.has-base: pyproject.toml
	$(PYTHON) -m venv .venv
	@$(if $(TORCH_INDEX),$(processor_torch))
	.venv/bin/python -m pip install --editable .
	@touch $@

.venv/.has-%: .venv/.has-base
	.venv/bin/python -m pip install --editable '.[$*]'
	@touch $@

.venv-v100/.has-all: pyproject.toml
	$(PYTHON) -m venv .venv-v100
	.venv-v100/bin/python -m pip install --editable '.[volta,vision,dev]'
	@touch $@

demo: SEEDS = 3
# Its stations have no gaps, so the row that uses time would repeat `full`.
demo: rows = none,kriging,unreg,reg,full
demo: out = $(or $(OUT),runs/demo$(if $(TRIALS),-trials-$(TRIALS)))
demo: $(call needs,$(launcher_extra)) ## Predict held-out stations of a simulated network, offline
	$(sweep) experiment=demo adapter=$(rows) $(seeds)
	@$(report) --print weather2k_holdout

test: $(call needs,dev vision slurm) ## Run the tests
	$(bin)/python -m pytest -n 2 --dist loadfile -m 'not slow' $(ARGS)

test-slow: $(call needs,dev vision slurm) ## Run the tests of whole programs, experiments and clusters
	$(bin)/python -m pytest -n 2 --dist loadfile -m slow $(ARGS)

reproduce: $(call needs) ## Run each experiment whose data is at hand, and list the others
	$(if $(DATA),$(error DATA= names one experiment's data; give it to a reproduce-<name> target))
	+@for name in $(experiments); do \
	  if ! $(again) data-$$name; then skipped="$$skipped $$name"; \
	  elif $(again) reproduce-$$name; then ran="$$ran $$name"; \
	  else failed="$$failed $$name"; fi; \
	done; \
	echo "Ran:$${ran:- nothing}"; \
	echo "Skipped for want of data, as explained above:$${skipped:- nothing}"; \
	if [ -n "$$failed" ]; then echo "Failed:$$failed"; exit 1; fi

data: $(call needs,data) ## Build the tables behind results/ and the accuracy page from their sources
	$(bin)/python -m spadapt.datasets.tables $(ARGS)

data-weather2k: experiment = weather2k_holdout
data-wheat: experiment = wheat backbone=$(BACKBONES)
data-wheat: $(call needs,vision)
$(addprefix data-,$(experiments)): data-%: $(call needs,$(launcher_extra))
	@$(fetch) experiment=$(or $(experiment),$*)

data-weather2k $(addprefix reproduce-,weather2k extensions trees chronos): data = $(strip \
  $(if $(filter simulated china noaa,$(DATA)),dataset=$(DATA), \
  $(if $(filter %.npy,$(DATA)),dataset=weather2k "dataset.path='$(DATA)'" dataset.url=null, \
  $(if $(DATA),dataset=stations "dataset.path='$(DATA)'",dataset=weather2k))))
reproduce-weather2k: data-weather2k ## Held-out stations and the two time splits
	$(sweep) $(data) experiment=weather2k_holdout,weather2k_10_10_80,weather2k_80_10_10 \
	  adapter=$(rows) $(seeds)
	@$(report)

data-synthetic reproduce-synthetic: data =
reproduce-synthetic: data-synthetic ## The synthetic benchmark, which needs no download
	$(sweep) experiment=synthetic adapter=$(rows) $(seeds)
	$(sweep) experiment=synthetic_path $(seeds)
	$(sweep) experiment=synthetic_convergence adapter=unreg,reg seed=1
	@$(report)

reproduce-kaust: data-kaust ## The ablation over tuning criteria
	$(sweep) $(data) experiment=kaust \
	  adapter=none,kriging,control,reg,reg_covfrob,reg_sv,full,spacetime $(seeds)
	@$(report)

reproduce-wheat: data-wheat ## Wheat-head patches on frozen vision backbones
	$(sweep) $(data) experiment=wheat backbone=$(BACKBONES) adapter=none,unreg,reg $(seeds)
	$(sweep) $(data) experiment=wheat_control $(seeds)
	$(sweep) $(data) experiment=wheat_ablation backbone=$(first_backbone) \
	  adapter=bce_variance,bce_taylor,bce_irls $(seeds)
	$(sweep) $(data) experiment=wheat_partial backbone=$(first_backbone),no_image \
	  adapter=none,blur,blur_logistic,full $(seeds)
	$(sweep) experiment=wheat_parameters backbone=resnet152,convnext_tiny,vit_b_16,sam_vit_h
	@$(report)

reproduce-extensions: SEEDS = 10
reproduce-extensions: data-weather2k ## Forecasts, bands and fine-tuning, on the weather data
	$(sweep) $(data) experiment=forecast$(if $(filter noaa,$(DATA)),$(comma)forecast_seasonal) \
	  adapter=none,persistence,unreg,full $(seeds)
	$(sweep) experiment=bands adapter=unreg,full $(seeds)
	$(sweep) $(data) experiment=bands adapter=unreg,full $(seeds)
	$(sweep) $(data) experiment=fine_tuning adapter=reg,full $(seeds)
	@$(report)

reproduce-trees: SEEDS = 10
reproduce-trees: data-weather2k ## Boosted trees as the first stage, on the weather data
	$(sweep) $(data) experiment=trees adapter=$(rows) $(seeds)
	@$(report) --print trees

reproduce-chronos: SEEDS = 10
reproduce-chronos: data-weather2k $(call needs,chronos) ## A pretrained forecaster as the first stage
	$(sweep) $(data) experiment=chronos_gaps adapter=$(rows) $(seeds)
	$(sweep) $(data) experiment=chronos_forecast adapter=none,unreg,reg,full,spacetime $(seeds)
	@$(report) --print chronos_gaps

reproduce-multiclass: SEEDS = 10
reproduce-multiclass: $(call needs,$(launcher_extra)) ## Hidden cells of a simulated three-class field
	$(sweep) experiment=multiclass adapter=none,unreg,full $(seeds)
	@$(report)

results: grids = "dataset.path='$(stand_ins)/gwhd/all_boxes.csv.gz'"
results: stand_ins = $(or $(SPADAPT_DATA),data)
results: override OUT = results
results: SEEDS = 10
results: $(call needs,vision) ## Run every experiment on its stand-in, into results/; takes hours
	+$(again) OUT=results reproduce-synthetic reproduce-multiclass
	+$(again) OUT=results reproduce-kaust DATA='$(stand_ins)/kaust/2a_8.csv'
	+$(again) OUT=results reproduce-weather2k reproduce-extensions DATA=china
	+$(again) OUT=results reproduce-trees reproduce-chronos DATA=china
	$(sweep) experiment=forecast_seasonal adapter=none,persistence,unreg,full $(seeds)
	+$(again) OUT=results reproduce-wheat BACKBONES=resnet50,sam_vit_h,vit_b_16_hub,dinov2_small \
	  SEEDS=$(SEEDS)
	$(sweep) $(grids) experiment=wheat_control $(seeds)
	$(sweep) $(grids) experiment=wheat_partial backbone=no_image \
	  adapter=none,blur,blur_logistic,full $(seeds)
	$(sweep) experiment=wheat_parameters backbone=resnet50,dinov2_small
	@$(report)

tables: $(call needs) ## Rebuild results/tables from the records, and the README's table
	$(bin)/spadapt-report --results "$(or $(OUT),results)" --only tables
	$(if $(OUT),,$(bin)/python -m spadapt.scripts.accuracy.headline)

figures: $(call needs) ## Rebuild results/figures from the records
	$(bin)/spadapt-report --results "$(or $(OUT),results)" --only figures

docs: $(call needs,docs) ## Build the manual into site/; its search needs a web server
	$(bin)/python -m mkdocs build --strict

pictures: $(call needs,dev) ## Redraw docs/images by following the how-to pages
	SPADAPT_PICTURES=docs/images $(bin)/python -m pytest tests/test_manual.py

bench: $(call needs,dask zarr) ## Time spadapt beside its rivals
	$(bin)/python -m spadapt.scripts.bench $(ARGS)

accuracy: $(call needs,chronos $(if $(filter faults,$(or $(ARGS),faults)),rivals))
accuracy: ## Measure the default model beside its rivals
	$(bin)/python -m spadapt.scripts.accuracy $(ARGS)
	$(bin)/python -m spadapt.scripts.accuracy.headline
