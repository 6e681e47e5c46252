import dataclasses

import jax
import pytest
from fixtures import ROOT

from n2n_jax.cli.training_commands import expand_gin_shorthand
from n2n_jax.diffusion.losses import AnnealedPseudoHuber, SquaredError
from n2n_jax.store import folders
from n2n_jax.training import configuration
from n2n_jax.training.checkpoints import check_same_model
from n2n_jax.training.train import train


def settings(*files, bindings=()):
    configuration.parse("runs/pretrain.gin", files, ["MODEL_DIR = 'unused'", *bindings], [])
    return configuration.configured(train)


@pytest.mark.parametrize(
    ("file", "spectrogram", "mert", "loss"),
    [
        ("n2n_egmd_spectrogram_mse.gin", True, False, SquaredError()),
        ("n2n_egmd_spectrogram_ph.gin", True, False, AnnealedPseudoHuber(1e-4, 1e-4)),
        ("n2n_egmd_spectrogram.gin", True, False, AnnealedPseudoHuber(1, 1e-4)),
        ("n2n_egmd_mert.gin", False, True, AnnealedPseudoHuber(1, 1e-4)),
        ("n2n_egmd_spectrogram_mert.gin", True, True, AnnealedPseudoHuber(1, 1e-4)),
    ],
)
def test_each_row_of_the_papers_table_2(file, spectrogram, mert, loss):
    model = settings(file)["model"]
    assert (model.config.use_spectrogram, model.config.mert is not None, model.loss) == (spectrogram, mert, loss)
    assert model.config.sampling.steps == 1
    tiny = settings(file, "local_tiny.gin")["model"]
    batch = {
        name: jax.ShapeDtypeStruct((2, *shape.shape), shape.dtype)
        for name, shape in tiny.feature_shapes({"inputs": 500}).items()
    }
    traced = jax.eval_shape(
        lambda weights, batch: tiny.loss_fn(tiny.blueprint.bind(weights), batch, jax.random.key(0), 0.5),
        tiny.blueprint.shapes,
        batch,
    )
    assert traced[0].shape == ()


def test_a_run_of_table_1_at_ten_steps_can_be_evaluated_as_table_2s_last_row():
    trained = settings("n2n_egmd.gin")["model"]
    assert trained.config.sampling.steps == 10
    description = {"family": trained.family, "config": dataclasses.asdict(trained.config)}
    check_same_model(description, settings("n2n_egmd_spectrogram_mert.gin")["model"], "the run", "")


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("drums", "n2n_drums.gin"),
        ("drums_compact", "n2n_compact.gin"),
        ("rhythm", "n2n_rhythm.gin"),
        ("piano", "piano_rooms.gin"),
        ("piano_compact", "piano_compact.gin"),
        ("few_shot", "few_shot_songs.gin"),
        ("few_shot_compact", "few_shot_compact.gin"),
        ("synth", "synth_sounds.gin"),
        ("synth_compact", "synth_compact.gin"),
        ("beat", "beat_bands.gin"),
        ("beat_compact", "beat_compact.gin"),
    ],
)
def test_a_shipped_model_is_what_its_gin_file_describes(name, file):
    model, folder = settings(file)["model"], folders.find_model(name)
    assert model.config == folders.read_config(folder, model.family, type(model.config))
    assert (folder / folders.WEIGHTS_FILE).stat().st_size < 10e6


def test_fine_tuning_trains_the_shipped_drum_model_without_its_rules_for_unknown_kits():
    model = settings("n2n_finetune.gin")["model"]
    shipped = folders.read_config(folders.find_model("drums"), model.family, type(model.config))
    without_rules = dataclasses.replace(shipped.sampling, open_hat_bias=0.0, mix_share=0.0, mix_tolerance_db=0.0)
    assert model.config == dataclasses.replace(shipped, sampling=without_rules)


@pytest.mark.parametrize("name", ["mert_95m.gin", "overlays/mert_95m.gin", "gin_configs/mert_95m.gin"])
def test_an_overlay_is_found_with_or_without_its_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(ROOT)
    including = tmp_path / "mine.gin"
    including.write_text(f"include '{name}'\n")
    for file in (name, str(including)):
        assert settings("n2n_egmd.gin", file)["model"].config.mert.width == 768


@pytest.mark.parametrize(
    ("binding", "reads"),
    [
        ("resolution = 16", {"grid", "reference_grid"}),
        ("content_enters = 'cross_attention'", {"grid", "reference_grid"}),
        ("reference_context = False", {"grid"}),
    ],
)
def test_the_rows_of_break_the_beats_tables(binding, reads):
    model = settings("beat_egmd.gin", "local_tiny.gin", bindings=[f"beat_config.BeatConfig.{binding}"])["model"]
    batch = {name: jax.ShapeDtypeStruct((2, *x.shape), x.dtype) for name, x in model.feature_shapes({}).items()}
    loss = jax.jit(lambda batch, weights: model.loss_fn(model.blueprint.bind(weights), batch, jax.random.key(0), 0.5))
    jaxpr = loss.trace(batch, model.blueprint.shapes).jaxpr.jaxpr
    used = {id(variable) for equation in jaxpr.eqns for variable in equation.invars}
    grids = {name for name, x in zip(sorted(batch), jaxpr.invars, strict=False) if "grid" in name and id(x) in used}
    assert grids == reads


def test_the_smaller_mert_has_its_published_size():
    shapes = settings("n2n_egmd.gin", "mert_95m.gin", bindings=["mert.MertConfig.layers = 12"])[
        "model"
    ].blueprint.shapes
    assert sum(shape.size for name, shape in shapes.items() if name.startswith("mert/")) == pytest.approx(
        94.4e6, abs=1e5
    )


@pytest.mark.parametrize(
    ("typed", "binding"),
    [
        ("A=3e-4", "A = 3e-4"),
        ("A=@f()", "A = @f()"),
        ("A='x'", "A = 'x'"),
        ("A=runs/a b", "A = 'runs/a b'"),
        ("A=gs://b/c", "A = 'gs://b/c'"),
        ("MODEL_DIR=2026", "MODEL_DIR = '2026'"),
    ],
)
def test_shorthand_quotes_bare_strings(typed, binding):
    assert expand_gin_shorthand([f"--gin.{typed}"]) == [f"--gin_bindings={binding}"]


def test_t5xs_include_and_partitioner_work_as_mt3_writes_them(tmp_path):
    (tmp_path / "mine.gin").write_text(
        "include 't5x/configs/runs/pretrain.gin'\ninclude 'n2n_egmd.gin'\n"
        "partitioning.PjitPartitioner.num_partitions = 4\n"
    )
    configuration.parse("runs/pretrain.gin", ["mine.gin"], ["MODEL_DIR = 'unused'"], [str(tmp_path)])
    assert configuration.configured(train)["partitioner"].num_partitions == 4


def test_t5xs_own_modules_are_refused_with_ours_named(tmp_path, n2n):
    (tmp_path / "mt3.gin").write_text(
        "from __gin__ import dynamic_registration\nfrom t5x import partitioning\n"
        "utils.SaveCheckpointConfig.period = 5\n"
    )
    (message,) = n2n("train", f"--gin_file={tmp_path / 'mt3.gin'}")[2]
    assert "use `from n2n_jax.training import partitioning`" in message
    assert "use `checkpoints.CheckpointConfig`" in message


@pytest.mark.parametrize(
    ("flag", "advice"),
    [
        ("--gin_file=n2n_egdm.gin", "Did you mean 'n2n_egmd.gin'?"),
        ("--gin.TRAIN_STEP=5", "Did you mean 'TRAIN_STEPS'?"),
        ("--gin.train.train.stat_period=5", "Did you mean 'stats_period'?"),
        ("--gin.edm.Emd.rho=5", "Did you mean 'edm.Edm'?"),
        ("--gin_bindings=MODEL_DIR = runs/a", "Strings need quotes"),
        ("--gin.MIXTURE_OR_TASK_NAME=e-gmd", "Did you mean 'egmd'?"),
        ("--gin.MIXTURE_OR_TASK_NAME=egmd", "run `n2n prepare egmd DIR"),
        ("--gin.MIXTURE_OR_TASK_MODULE=nowhere", "'nowhere' cannot be imported"),
        ("--gin.MODEL_DIR=%gin.REQUIRED", "MODEL_DIR must be set"),
        ("--gin.BATCH_SIZE=many", "batch_size"),
        ("--gin.TRAIN_STEPS=1e3", "total_steps"),
        ("--gin.EVAL_PERIOD=0", "eval_period"),
    ],
)
def test_mistakes_get_one_line(n2n, tmp_path, flag, advice):
    flags = ["--gin_file=n2n_egmd.gin", "--gin_file=local_tiny.gin", f"--gin.MODEL_DIR={tmp_path / 'run'}", "--quiet"]
    code, _, (message,) = n2n("train", *flags, flag)
    assert code == 1
    assert advice in message
    assert not (tmp_path / "run").exists()


def test_the_papers_model_stops_without_merts_weights(n2n, toy_data, tmp_path):
    flags = [
        "--gin_file=n2n_egmd.gin",
        toy_data,
        "--gin.MIXTURE_OR_TASK_NAME=pairs",
        f"--gin.MODEL_DIR={tmp_path}",
        "--quiet",
    ]
    (message,) = n2n("train", *flags)[2]
    assert "n2n import-weights mert m-a-p/MERT-v1-330M" in message
