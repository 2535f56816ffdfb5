LINTS += lint-shell lint-python

# Python under tests/ is linted, but only the script that makes fuzzing seeds has type annotations.
SOURCES = $(shell git ls-files)
PYTHON_FILES = $(filter %.py,$(SOURCES))

.PHONY: lint-shell lint-python
lint-shell:
	shellcheck --external-sources .ci/run $(filter %.sh,$(SOURCES))

lint-python:
	/usr/bin/python3 -m flake8 --max-line-length 100 $(PYTHON_FILES)
	/usr/bin/python3 -m mypy --strict --cache-dir $(BUILD_DIR)/mypy \
		tests/fuzz/seeds.py $(filter-out tests/%,$(PYTHON_FILES))
