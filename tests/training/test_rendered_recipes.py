"""The recipes for rendered data, shrunk, from a folder of sources to a command's result."""

import json

import numpy as np
import pytest
import soundfile
import toy_downloads
from fixtures import EXAMPLE_AUDIO, EXAMPLE_NOTES, needs_program, toy_melody

import n2n_jax
from n2n_jax.notes.io.midi_reading import read_pedalled_midi
from n2n_jax.synthetic_data import kits, soundfonts
from n2n_jax.tasks.builders import rendered, rendered_audio, rendered_piano

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

# The first of each kind of MIDI falls in the validation split. The last piece is played by a Disklavier too.
SOURCES = (
    "midi/piano/Bach_Prelude_bwv_856_LuoJ01M.mid",
    "midi/piano/Bach_Fugue_bwv_8[45]*.mid",
    "midi/songs/freedoom_attic/d_map11.mid",
    "midi/songs/freedoom/d_map0[1-3].mid",
    "piano_samples/salamander/*",
    "piano_samples/upright_kw/*",
    "accompaniment/vocadito/*",
    "one_shots/tr808/*/*",
    "maps/software/*grieg_butterfly*",
    "maps*/**/*ty_november*",
)
NO_EVALUATION = [f"--gin.train.train.{name}_eval_dataset_cfg=None" for name in ("train", "infer")]


@pytest.fixture
def sources(data, tmp_path, monkeypatch):
    needs_program("fluidsynth")
    for pattern in SOURCES:
        for path in data.glob(pattern):
            link = tmp_path / "sources" / path.relative_to(data)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(path)
    # The rest take minutes to load.
    monkeypatch.setattr(rendered_piano, "_PIANO_FONTS", (soundfonts.TIM,))
    monkeypatch.setattr(rendered_audio, "load_sounds", lambda folder: list(kits.one_shot_sounds(folder)))
    monkeypatch.setattr(rendered, "_FEWEST_HELD_OUT", 1)
    return tmp_path / "sources"


@pytest.fixture
def run(n2n, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))

    def succeed(*arguments):
        code, output, errors = n2n(*arguments)
        assert code == 0, errors
        return output

    return succeed


def train(run, name, gin_file, *flags):
    short = ["--gin.TRAIN_STEPS=2", "--gin.BATCH_SIZE=1", "--gin.trainer.StepConfig.num_microbatches=1"]
    run("train", f"--gin_file={gin_file}", f"--gin.MODEL_DIR=runs/{name}", *short, *NO_EVALUATION, *flags)
    run("export", f"runs/{name}", "-o", name)


def test_the_pianos_splits_keep_scored_pieces_and_the_held_out_piano_and_voice_apart(sources):
    training, validation = (rendered_piano.clip_renderer(sources, split) for split in ("train", "validation"))
    assert {piano.name for piano in training.pianos} == {"upright_kw", "TimGM6mb"}
    assert [piano.name for piano in validation.pianos] == ["salamander"]
    assert not set(training.performances) & set(validation.performances)
    assert len(training.distractions.voices) == len(list(sources.glob("accompaniment/*/*"))) - 1
    assert all("grieg_butterfly" in name for name in training.recorded_notes | validation.recorded_notes)
    unheard = rendered_piano.clip_renderer(sources, "train", is_unheard=True)
    heard_by = sorted(clip.name for renderer in (training, unheard) for clip in renderer.recordings)
    assert heard_by == sorted(training.recorded_notes) != []


def test_the_piano_in_two_stages_writes_a_pedal_that_gives_its_default_offsets(run, sources, tmp_path):
    small = ["--gin.piano_config.HppNetConfig.width=8", "--gin.piano_config.ContextConfig.time_dilations=((1,),)"]
    for dataset in ("rendered_piano", "rendered_piano_unheard"):
        run("prepare", dataset, sources, "--clips", 2)
    train(run, "encoder", "piano_rooms_roll.gin", *small)
    decoders = ["--gin.ENCODER_WEIGHTS=encoder", "--gin.TASK_FEATURE_LENGTHS={'inputs': 100, 'targets': 33}"]
    train(run, "model", "piano_rooms.gin", *small, *decoders)

    # An untrained roll is everywhere below the usual thresholds.
    description = json.loads((tmp_path / "model/config.json").read_text())
    description["config"]["roll"] |= {"onset_threshold": 0.01, "held_threshold": 0.03}
    (tmp_path / "model/config.json").write_text(json.dumps(description))
    soundfile.write("a.wav", toy_melody(0, 2, 16000)[0], 16000)
    run("transcribe", "a.wav", "--model", "model", "--decoder", "roll", "--pedal")
    default = n2n_jax.transcribe("a.wav", model="model", decoder="roll")
    played = read_pedalled_midi("a.mid")
    assert len(played) == len(default) > 0
    np.testing.assert_allclose(np.sort(played.offset_seconds), np.sort(default.offset_seconds), atol=0.005)


def test_the_synthesizers_seed_and_reference_reach_its_sound(run, sources, tmp_path):
    run("prepare", "rendered_sounds", sources, "--clips", 2)
    train(run, "model", "synth_sounds.gin")
    audio, notes = toy_melody(0, 3, 16000)
    sounds = [
        n2n_jax.synthesize(notes, model="model", steps=2, **keywords).samples
        for keywords in ({}, {}, {"seed": 1}, {"reference": audio, "sample_rate": 16000})
    ]
    assert [np.array_equal(sound, sounds[0]) for sound in sounds] == [True, True, False, False]


def test_the_drum_renderer_with_bands_plays_a_whole_part(run, tmp_path):
    run("prepare", "egmd_pairs", toy_downloads.egmd(tmp_path / "egmd"))
    train(
        run,
        "model",
        "beat_bands.gin",
        "--gin.MIXTURE_OR_TASK_NAME=beat_egmd",
        "--gin.beat_config.BeatConfig.latent_frames=48",
    )
    part = n2n_jax.read_notes(EXAMPLE_NOTES).between(0, 2)
    head, sampled = (
        n2n_jax.render_drums(part, reference=EXAMPLE_AUDIO, model="model", steps=n).samples for n in (0, 2)
    )
    assert np.isfinite(sampled).all()
    assert len(head) == len(sampled) == pytest.approx(44100 * (part.onset_seconds[-1] + 3), abs=50)
    assert not np.allclose(head, sampled)
