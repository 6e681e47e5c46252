import json
import os
import shutil
import subprocess
from pathlib import Path

import matplotlib.image
import pytest
from fixtures import BIN, EXAMPLE_AUDIO, EXAMPLE_NOTES, f1

import n2n_jax
from n2n_jax import InputWarning, plotting


@pytest.fixture
def take(tmp_path):
    return Path(shutil.copy(EXAMPLE_AUDIO, tmp_path / "take.flac"))


def test_the_command_gives_the_python_calls_notes_in_every_format(n2n, take):
    expected = n2n_jax.transcribe(take)
    for suffix in (".mid", ".csv", ".json"):
        assert n2n("transcribe", take, "-o", take.with_suffix(suffix))[0] == 0
        written = n2n_jax.read_notes(take.with_suffix(suffix))
        assert f1(expected, written, 0.0005) == 1
        assert sorted(written.velocity) == sorted(expected.velocity)
    assert take.with_suffix(".csv").read_text().startswith("time,label,pitch,velocity\n")


def test_a_warm_run_is_silent_and_imports_no_training_library_nor_flax(take):
    n2n_jax.transcribe(take)
    take.rename(take.with_name("-take.flac"))
    command = [BIN / "python", "-X", "importtime", BIN / "n2n", "transcribe", "--", "-take.flac"]
    lines = subprocess.run(command, cwd=take.parent, check=True, capture_output=True, text=True).stderr.splitlines()
    assert all(line.startswith("import time:") for line in lines)
    imported = {line.split("|")[-1].strip() for line in lines}
    assert "jax" in imported
    assert not imported & {"tensorflow", "librosa", "flax", "optax", "gin", "matplotlib", "torch"}
    assert take.with_name("-take.mid").exists()


def test_a_damaged_or_unwritable_cache_only_costs_time(take, tmp_path):
    expected = n2n_jax.transcribe(take)
    cache = shutil.copytree(os.environ["N2N_CACHE_DIR"], tmp_path / "cache")
    for path in cache.iterdir():
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    for folder in (cache, take / "under_a_file"):
        environment = os.environ | {"N2N_CACHE_DIR": str(folder)}
        subprocess.run([BIN / "n2n", "transcribe", take, "--overwrite"], env=environment, check=True)
        assert f1(expected, n2n_jax.read_notes(take.with_suffix(".mid")), 0.0005) == 1


def test_a_folder_with_a_bad_file_and_clashing_names(n2n, take, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for name in ("a.wav", "a.mp3", "b.FLAC"):
        shutil.copy(take, folder / name)
    for name in ("bad.wav", ".DS_Store", "._a.wav", "notes.txt"):
        (folder / name).write_text("words")
    code, _, (message,) = n2n("transcribe", folder, "-o", tmp_path / "out")
    assert code == 1
    assert "bad.wav" in message
    assert sorted(os.listdir(tmp_path / "out")) == ["a.mp3.mid", "a.wav.mid", "b.mid"]
    with pytest.warns(InputWarning, match="bad.wav"):
        assert [path.name for path in n2n_jax.transcribe_folder(folder)] == ["a.mp3", "a.wav", "b.FLAC"]


def test_files_of_one_name_from_two_folders_both_survive(n2n, take, tmp_path):
    (tmp_path / "other").mkdir()
    other = shutil.copy(take, tmp_path / "other")
    assert n2n("transcribe", take, other, "-o", tmp_path / "out", "--format", "csv")[0] == 0
    assert sorted(os.listdir(tmp_path / "out")) == ["take.flac.2.csv", "take.flac.csv"]


def test_results_are_replaced_only_when_asked(n2n, take):
    take.with_suffix(".mid").write_text("precious")
    code, _, (message,) = n2n("transcribe", take)
    assert (code, take.with_suffix(".mid").read_text()) == (1, "precious")
    assert "--overwrite" in message
    assert n2n("transcribe", take, "--overwrite")[0] == 0
    assert len(n2n_jax.read_notes(take.with_suffix(".mid"))) > 40


def test_an_input_is_never_replaced(n2n, take, tmp_path):
    disguised, draft = take.rename(tmp_path / "take.mid"), shutil.copy(EXAMPLE_NOTES, tmp_path / "draft.mid")
    assert "is an input" in n2n("transcribe", disguised, "--overwrite")[2][0]
    assert "is an input" in n2n("refine", disguised, "--notes", draft, "-o", draft, "--overwrite")[2][0]
    assert disguised.read_bytes() == EXAMPLE_AUDIO.read_bytes()


@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt(), 130), (OSError(28, "No space left on device"), 1)])
def test_an_interrupted_write_leaves_nothing(n2n, take, monkeypatch, failure, code):
    n2n_jax.transcribe(take)
    write_bytes = Path.write_bytes

    def write_half(path, data):
        write_bytes(path, data[: len(data) // 2])
        raise failure

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert n2n("transcribe", take)[0] == code
    assert os.listdir(take.parent) == ["take.flac"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-o", "take.wav"], ".mid, .csv, .json, .musicxml or .pdf"),
        (["--steps", "0"], "whole number above 0"),
        (["--bpm", "nan"], "bpm must be"),
        (["--seed", "-1"], "seed must be"),
        (
            ["--model", "drum"],
            "model (beat, beat_compact, drums, drums_compact, few_shot, few_shot_compact, piano, piano_compact, "
            "rhythm, synth, synth_compact)",
        ),
        ([EXAMPLE_AUDIO, "-o", "both.mid"], "must be a folder"),
    ],
)
def test_mistakes_get_one_line(n2n, take, monkeypatch, arguments, cause):
    monkeypatch.chdir(take.parent)
    code, _, (message,) = n2n("transcribe", take, *arguments)
    assert code
    assert cause in message
    assert os.listdir() == ["take.flac"]


def test_the_plot_shows_the_hits(n2n, take):
    assert n2n("transcribe", take, "--plot")[0] == 0
    pixels = matplotlib.image.imread(take.with_suffix(".png"))
    # The spectrogram is grey, so colour can only be hits; the kick's is red.
    assert (pixels[..., 0] - pixels[..., 1:3].max(axis=-1) > 0.5).sum() > 300


def test_the_whole_kits_plot_has_the_higher_tom_higher(take, monkeypatch):
    figures = []
    monkeypatch.setattr(plotting, "save_figure", lambda figure, path: figures.append(figure))
    n2n_jax.transcribe(take, kit="full", plot="take.png")
    from_the_bottom = [label.get_text() for label in figures[0].axes[0].get_yticklabels()]
    assert [name for name in from_the_bottom if name.endswith("tom")] == ["floor tom", "middle tom", "high tom"]


def test_score_pairs_folders_by_track(n2n, tmp_path):
    for path, text in {
        "labels/a_subclass.txt": "1.0 \t KD \n2.0 \t SST \n3.0 \t TMB \n",
        "labels/b_subclass.txt": "1.0 \t CHH \n",
        "found/a_Drum.csv": "time,label\n1.04,kick\n2.06,snare\n",
        "found/b_Drum.csv": "time,label\n",
    }.items():
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(text)
    scores = json.loads(n2n("score", tmp_path / "labels", tmp_path / "found", "--json")[1])
    assert (scores["f1"], scores["f1_mean_over_files"], scores["reference_notes"]) == (0.4, 0.25, 3)
    assert " 0.800 " in n2n("score", tmp_path / "labels", tmp_path / "found", "--tolerance", 0.1)[1]
    (tmp_path / "found/b_Drum.csv").unlink()
    assert (
        "no estimate for 1 reference(s): b_subclass.txt" in n2n("score", tmp_path / "labels", tmp_path / "found")[2][0]
    )


def test_every_command_has_an_example_and_help_imports_nothing_heavy(n2n):
    result = subprocess.run([BIN / "python", "-X", "importtime", BIN / "n2n", "--help"], capture_output=True, text=True)
    assert "numpy" not in result.stderr
    commands = [line.split()[0] for line in result.stdout.splitlines() if line.startswith("    ") and line[4] != " "]
    assert {"transcribe", "score", "train", "import-weights"} <= set(commands)
    for command in commands:
        assert f" {command} " in n2n(command, "--help")[1].split("example:")[1]
