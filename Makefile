# Every target installs what it needs into $(VENV) first.
PYTHON ?= python3
VENV ?= .venv
SCALE_VENV ?= .venv-scale
BIN := $(VENV)/bin
# constraints.txt pins what was tested on Python 3.11. Newer Pythons take the newest releases.
PINNED := $(if $(filter 3.11,$(shell $(PYTHON) -c 'import sys; print("%d.%d" % sys.version_info[:2])')),-c constraints.txt)
SOUNDS := avldrums.lv2-soundfont fluid-soundfont-gm fluidsynth fretsonfire-songs-muldjord fretsonfire-songs-sectoid \
	hydrogen-data hydrogen-drumkits lmms-common musescore-general-soundfont sonic-pi-samples timgm6mb-soundfont
# Parity tests run parts of these. Their own requirements, such as NumPy 1, would clash with ours.
REFERENCES := laion-clap==1.1.7 note-seq==0.0.5
# Empty where libtpu cannot be installed. check-scale then skips the tests that need the TPU compiler.
export N2N_TEST_LIBTPU ?= 1
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: demo test test-all lint lint-page check-slow check-wheel check-scale scale-environment sounds results api-docs
.PHONY: drum-model rhythm-model few-shot-model piano-model synth-model beat-model grid-model

demo: $(VENV)/.inference
	$(BIN)/n2n transcribe examples/groove.flac -o demo/groove.mid --plot --overwrite
	$(BIN)/n2n score examples/groove.mid demo/groove.mid
	@echo "The picture is demo/groove.png, and the command is $(BIN)/n2n."

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# Parity with PyTorch, tiny models that learn, sharding, each paper's experiment end to end, and the manual's commands.
check-slow: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m slow

# Both in one run, which imports the libraries and compiles the shipped models only once.
test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m 'not scale and not t5x'

# mypy and import-linter need the package laid out as it is installed, with tasks/ and gin_configs/ inside it.
lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint && cp -r n2n_jax pyproject.toml build/lint && cp -r tasks gin_configs build/lint/n2n_jax
	cd build/lint && $(abspath $(BIN))/mypy --cache-dir $(CURDIR)/.mypy_cache n2n_jax && $(abspath $(BIN))/lint-imports --no-cache

# The scripts and the style sheet of `n2n serve`. It needs Node.js.
lint-page: node_modules/.package-lock.json
	node_modules/.bin/biome check --error-on-warnings
	node_modules/.bin/tsc --project jsconfig.json

# Rewrites docs/api.md from the docstrings. A test fails until that is done.
api-docs: $(VENV)/.inference
	$(BIN)/python docs/generate_api.py

check-wheel: $(VENV)/.dev
	.ci/check-wheel $(BIN)/python $(PINNED)

# libtpu changes how JAX starts, so it has an environment of its own. ALL=1 compiles every paper-size config.
check-scale: scale-environment
	$(SCALE_VENV)/bin/pytest -m 'scale$(if $(ALL),, and not lengthy)' tests/training/test_scale.py

scale-environment: $(SCALE_VENV)/$(if $(N2N_TEST_LIBTPU),.libtpu,.installed)

# The kits, SoundFonts and programs that the renderer uses. Debian and Ubuntu only.
sounds:
	$(AS_ROOT) apt-get update
	$(AS_ROOT) env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $(SOUNDS)

# Rewrites the tables of docs/results.md, on an otherwise idle machine: make results DATA=sources
results: $(VENV)/.dev
	$(BIN)/python benchmarks/results.py "$(DATA)"

# Each renders its training data if that is missing, then trains or resumes: make drum-model DATA=sources RUN=runs/drums
drum-model: $(VENV)/.dev
	$(call render,rendered_drums)
	$(call train,drums,n2n_drums.gin)

rhythm-model: $(VENV)/.dev
	$(call render,rendered_rhythms)
	$(call train,rhythm,n2n_rhythm.gin)
	$(BIN)/python -m n2n_jax.training.rhythm_fingerprints "$(DATA)" "$(RUN)/rhythm"

few-shot-model: $(VENV)/.dev
	$(call render,rendered_percussion)
	$(call render,rendered_drums)
	$(call train,few_shot,few_shot_songs.gin)

piano-model: $(VENV)/.dev
	$(call render,rendered_piano)
	$(call train,encoder,piano_rooms_roll.gin)
	$(call render,rendered_piano_unheard)
	$(call train,piano,piano_rooms.gin --gin.ENCODER_WEIGHTS="$(RUN)/encoder")

synth-model: $(VENV)/.dev
	$(call render,rendered_sounds)
	$(call train,synth,synth_sounds.gin)

beat-model: $(VENV)/.dev
	$(call render,rendered_pairs)
	$(call train,beat,beat_bands.gin)

# The network that finds beats and bars. It ships as n2n_jax/notes/rhythm/beat_network.safetensors.
grid-model: $(VENV)/.dev
	mkdir -p "$(RUN)"
	$(BIN)/python -m n2n_jax.training.beat_network "$(DATA)" "$(RUN)/beat_network.safetensors"

render = test -d "$(RUN)/tfds/$(1)" || $(BIN)/n2n prepare $(1) "$(DATA)" $(2) --tfds_data_dir="$(RUN)/tfds"
# The settings keep glibc from returning XLA's buffers to the system at every step.
train = MALLOC_MMAP_THRESHOLD_=4000000000 MALLOC_TRIM_THRESHOLD_=4000000000 \
	$(BIN)/t5x train --gin_file=$(2) --tfds_data_dir="$(RUN)/tfds" --gin.MODEL_DIR="$(RUN)/$(1)_run" \
	&& $(BIN)/n2n export "$(RUN)/$(1)_run" -o "$(RUN)/$(1)" --float16 --overwrite

$(VENV)/.inference: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet $(PINNED) -e .
	touch $@

$(VENV)/.dev: $(VENV)/.inference
	$(BIN)/pip install --quiet $(PINNED) -e '.[dev]'
	$(BIN)/pip install --quiet --no-deps $(REFERENCES)
	touch $@

node_modules/.package-lock.json: package-lock.json
	npm ci --no-audit --no-fund

$(SCALE_VENV)/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(SCALE_VENV)
	$(SCALE_VENV)/bin/pip install --quiet $(PINNED) -e '.[train]' pytest
	touch $@

$(SCALE_VENV)/.libtpu: $(SCALE_VENV)/.installed
	$(SCALE_VENV)/bin/pip install --quiet $(PINNED) -e '.[train,tpu]'
	touch $@
