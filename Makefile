# Each target sets up .venv first. docs/install.md describes them.
.PHONY: demo test lint validate bench docs check-snippets check-demos check-wheel check-git check-lowest setup setup-dev lock
.NOTPARALLEL:

# On PATH, not called by path, so that whatever starts mpirun gets the one that matches DOLFINx.
IN_VENV = PATH="$$PWD/.venv/bin:$$PATH"
DEMO_SECONDS ?= 900

demo: setup
	$(IN_VENV) timeout --foreground --verbose $(DEMO_SECONDS) mpirun -n 2 python demos/pouch3d.py
	$(IN_VENV) python demos/calibrate.py
	@echo; echo "The pictures are in $$PWD/out:"; find out/ -name '*.png' | sort | sed 's/^/  /'

test: setup-dev
	$(IN_VENV) python -m pytest -n 2 $(ARGS)

lint: setup-dev
	$(IN_VENV) ruff check .
	$(IN_VENV) ruff format --check .
	$(IN_VENV) mypy
	$(IN_VENV) lint-imports --no-cache --no-logo
	bash scripts/check_neutral.sh

validate: setup-dev
	$(IN_VENV) python validation/run.py

bench: setup-dev
	$(IN_VENV) python benchmark/run.py

docs: setup-dev
	$(IN_VENV) zensical build --clean --strict

# Those of the README and of docs/tutorial.md are among the tests.
check-snippets: setup-dev
	$(IN_VENV) python -m pytest -n 2 tests/install/snippets.py $(ARGS)

# Status 3 is a missed claim, which `make validate` reports.
check-demos: setup-dev
	for demo in demos/*.py; do \
		echo "== $$demo"; $(IN_VENV) timeout 3600 python $$demo || [ $$? = 3 ] || exit 1; \
	done

check-wheel:
	bash scripts/check_install.sh wheel

check-git:
	bash scripts/check_install.sh git

check-lowest:
	bash scripts/check_install.sh lowest

setup:
	@bash scripts/setup.sh

setup-dev:
	@bash scripts/setup.sh --dev

lock:
	bash scripts/lock.sh $(ARGS)
