# Every target first sets up .venv, so a machine needs only Python 3.11 or later and make.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint format docs bench bench-accuracy bench-resampling bench-survey bench-watch samples clean

demo: $(VENV)/.core
	$(BIN)/goesreg register sample_data -o out --overwrite

# Each core has a test process, so threads in the BLAS library would only spin.
test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist worksteal

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

format: $(VENV)/.lint
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs build/docs

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks.speed

bench-watch: $(VENV)/.peers
	$(BIN)/python -m benchmarks.speed watching

bench-survey: $(VENV)/.core
	$(BIN)/python -m benchmarks.survey

bench-resampling: $(VENV)/.peers
	$(BIN)/python -m benchmarks.resampling

bench-accuracy: $(VENV)/.peers
	$(BIN)/python -m benchmarks.accuracy

samples: $(VENV)/.core
	$(BIN)/goesreg sample sample_data --co COMPRESS=DEFLATE --co PREDICTOR=2 --overwrite

clean:
	rm -rf $(VENV) out build dist .mypy_cache .pytest_cache .ruff_cache .hypothesis

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs $(VENV)/.peers: $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
