# Every target sets up what it needs: gfortran, the environment in .venv, and the compiled code.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

# These reach the command through the environment, so that neither make nor a shell interprets them.
unexport FROM CONFIG SET FORECAST AT KEEP_DAYS
export SPEEDY_DA_FROM := $(value FROM)
export SPEEDY_DA_CONFIG := $(value CONFIG)
export SPEEDY_DA_SET := $(value SET)
export SPEEDY_DA_FORECAST := $(value FORECAST)
export SPEEDY_DA_AT := $(value AT)
export SPEEDY_DA_KEEP_DAYS := $(value KEEP_DAYS)
INGEST = $(BIN)/speedy-da ingest --make $${SPEEDY_DA_KEEP_DAYS:+--keep-days "$$SPEEDY_DA_KEEP_DAYS"}

.NOTPARALLEL:
.PHONY: help setup assimilate compare ingest daily test validate lint bench

help:  ## list the targets
	@sed -n 's/^\([a-z]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-11s %s\n", $$1, $$2 }'

setup: $(READY)  ## install and compile, nothing more

$(READY): pyproject.toml
	@PYTHON='$(PYTHON)' sh tools/set_up.sh >&2
	@touch $@

assimilate: $(READY)  ## run and print the error table; takes FROM=files CONFIG=file SET="key=value ..."
	@$(BIN)/speedy-da assimilate --make

compare: $(READY)  ## rank the three filters on the same data; takes FROM, CONFIG and SET too
	@$(BIN)/speedy-da sweep --make

ingest: $(READY)  ## download the FNL analyses that the archive lacks; takes CONFIG, SET and KEEP_DAYS=days
	@$(INGEST)

# A failed download does not keep the analyses that did arrive from being assimilated.
daily: $(READY)  ## for cron, to ingest and continue runs/daily; prints only trouble; takes FORECAST=days AT=lat,lon
	@export SPEEDY_DA_CONFIG="$${SPEEDY_DA_CONFIG:-configs/daily.toml}"; $(INGEST) --quiet; status=$$?; \
	$(BIN)/speedy-da run --make --out runs/daily --quiet \
	&& { [ -z "$$SPEEDY_DA_FORECAST" ] || $(BIN)/speedy-da forecast runs/daily --days "$$SPEEDY_DA_FORECAST" \
	$${SPEEDY_DA_AT:+--at "$$SPEEDY_DA_AT"} --out runs/daily/forecast --quiet; } \
	&& { [ $$status = 75 ] || exit $$status; }

test: $(READY)  ## run the tests
	@$(BIN)/python -m pytest

validate: $(READY)  ## run the long reproductions
	@$(BIN)/python -m pytest -m validate -s

lint: $(READY)  ## ruff, mypy and fortitude
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/fortitude check

bench: $(READY)  ## measure speed against the peers; takes ONLY="section ..."
	@$(BIN)/python -m benchmarks $(ONLY)
