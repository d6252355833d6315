PYTHON ?= python3
BIN := .venv/bin
# Public data files from other codes; docs/benchmarks.md lists them. What needs them is skipped without.
DATA ?= ../shared/data

.PHONY: demo test notebooks bench bench-solvers bench-cluster

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/test .venv/notebooks .venv/dashboard: .venv/base
	$(BIN)/python -m pip install --quiet --editable '.[$(@F)]'
	touch $@

.venv/peer: .venv/base
	$(BIN)/python -m pip install --quiet Cython wheel setuptools
	$(BIN)/python -m pip install --quiet --no-build-isolation ana-cont==1.1.2
	touch $@

.venv/browser: .venv/dashboard
	$(BIN)/python -m pip install --quiet playwright
	touch $@

demo: .venv/base
	$(BIN)/fesom-xr demo --overwrite

test: .venv/test
	sh ci/check.sh $(BIN)

notebooks: .venv/notebooks
	$(BIN)/python ci/run_notebooks.py $(DATA)/dcapp_hubbard_u8/dca_tp_noG4.hdf5

bench: bench-solvers bench-cluster

bench-solvers: .venv/peer
	$(BIN)/python benchmarks/accuracy.py --figure docs/accuracy.png
	$(BIN)/python benchmarks/generality.py
	$(BIN)/python benchmarks/maxent.py
	$(BIN)/python benchmarks/paper.py
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/real_files.py $(DATA)

bench-cluster: .venv/browser
	$(BIN)/python benchmarks/cluster.py
	$(BIN)/python benchmarks/kills.py
	$(BIN)/python benchmarks/dashboard.py docs/dashboard.png
