# Every target installs what it needs into $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
SCALE_VENV ?= .venv-scale
BIN := $(VENV)/bin
# constraints.txt pins what was tested on Python 3.11. Newer Pythons take the newest releases.
PINNED := $(if $(filter 3.11,$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')),-c constraints.txt)
SOUNDS := avldrums.lv2-soundfont espeak-ng fluid-soundfont-gm fluidsynth hydrogen-data hydrogen-drumkits \
	lmms-common musescore-general-soundfont sonic-pi-samples timgm6mb-soundfont
# Parity tests run parts of these. Their own requirements, such as NumPy 1, would clash with ours.
REFERENCES := laion-clap==1.1.7 note-seq==0.0.5
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test lint check-wheel check-scale sounds drum-model

demo: $(VENV)/.inference
	$(BIN)/n2n transcribe examples/groove.flac -o demo/groove.mid --plot --overwrite
	$(BIN)/n2n score examples/groove.mid demo/groove.mid
	@echo "The picture is demo/groove.png, and the command is $(BIN)/n2n."

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# mypy and import-linter need the package laid out as it is installed, with tasks/ and gin_configs/ inside it.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint && cp -r n2n_jax pyproject.toml build/lint && cp -r tasks gin_configs build/lint/n2n_jax
	cd build/lint && $(abspath $(BIN))/mypy --cache-dir $(CURDIR)/.mypy_cache n2n_jax && $(abspath $(BIN))/lint-imports --no-cache

check-wheel: $(VENV)/.dev
	.ci/check-wheel $(BIN)/python $(PINNED)

# libtpu changes how JAX starts, so it has an environment of its own.
check-scale: $(SCALE_VENV)/.installed
	$(SCALE_VENV)/bin/pytest -m scale tests/test_scale.py

# The kits, SoundFonts and programs that the renderer uses. Debian and Ubuntu only.
sounds:
	$(AS_ROOT) apt-get update
	$(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(SOUNDS)

# Renders the training data if it is missing, then trains or resumes: make drum-model DATA=sources RUN=runs/drums
# The settings keep glibc from returning XLA's buffers to the system at every step.
drum-model: $(VENV)/.dev
	test -d "$(RUN)/tfds/rendered_drums" || $(BIN)/n2n prepare rendered_drums "$(DATA)" --tfds_data_dir="$(RUN)/tfds"
	MALLOC_MMAP_THRESHOLD_=4000000000 MALLOC_TRIM_THRESHOLD_=4000000000 \
		$(BIN)/t5x train --gin_file=n2n_compact.gin --tfds_data_dir="$(RUN)/tfds" --gin.MODEL_DIR="$(RUN)"
	$(BIN)/n2n export "$(RUN)" -o "$(RUN)/drums" --float16 --overwrite

$(VENV)/.inference: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PINNED) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.inference
	$(BIN)/pip install --quiet $(PINNED) -e '.[dev]'
	$(BIN)/pip install --quiet --no-deps $(REFERENCES)
	touch $@

$(SCALE_VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(SCALE_VENV)
	$(SCALE_VENV)/bin/pip install --quiet $(PINNED) -e '.[train,tpu]' pytest
	touch $@
