"""What users bring, to each command that can be given it. test_audio_input.py has the drum model's own cases."""

import os
import subprocess
import tracemalloc
import warnings

import mido
import numpy as np
import pytest
import soundfile
from fixtures import BIN, EXAMPLE_AUDIO, EXAMPLE_NOTES, RATE, example_samples, f1, needs_program, toy_melody

import n2n_jax
from n2n_jax import InputError, InputWarning
from n2n_jax.metrics.note_scores import score_notes

HITS = n2n_jax.read_notes(EXAMPLE_NOTES)
# Each command with a place for the input under test.
TAKING_AUDIO = {
    "piano": ["transcribe", "{}", "--model", "piano", "-o", "out.mid"],
    "inpaint": ["inpaint", "{}", "--from", 1, "--to", 2, "-o", "out.mid"],
    "refine": ["refine", "{}", "--notes", EXAMPLE_NOTES, "-o", "out.mid"],
    "find": ["find", "{}", "--examples", EXAMPLE_NOTES, "-o", "out.csv"],
    "reference": ["render-drums", EXAMPLE_NOTES, "--reference", "{}", "-o", "out.wav"],
    "replay": ["render-drums", "{}", "--reference", EXAMPLE_AUDIO, "-o", "out.wav"],
    "fad": ["score", EXAMPLE_AUDIO, "{}"],
}
TAKING_NOTES = {
    "refine": ["refine", EXAMPLE_AUDIO, "--notes", "{}", "-o", "out.mid"],
    "find": ["find", EXAMPLE_AUDIO, "--examples", "{}", "-o", "out.csv"],
    "synthesize": ["synthesize", "{}", "-o", "out.wav"],
    "render-drums": ["render-drums", "{}", "--reference", EXAMPLE_AUDIO, "-o", "out.wav"],
    "score": ["score", "{}", EXAMPLE_NOTES],
}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def given(command, path):
    return [path if part == "{}" else part for part in command]


def hear_with_piano(*audio):
    return n2n_jax.transcribe(*audio, model="piano")


def hear_with_find(*audio):
    # The example's snares score near the default threshold, where any lossy coding may tip them.
    return n2n_jax.find(*audio, examples={"kick": HITS.onset_seconds[HITS.pitch == 36][:5]}, threshold=0.7).to_notes()


def hear_with_render_drums(audio, sample_rate=None):
    return n2n_jax.transcribe(n2n_jax.render_drums(HITS[:20], reference=audio, sample_rate=sample_rate).samples, RATE)


LISTENERS = {
    "piano": (hear_with_piano, lambda: toy_melody(0, 10)[0]),
    "find": (hear_with_find, example_samples),
    "render-drums": (hear_with_render_drums, example_samples),
}


def agreement(first, second):
    return f1(first, second, 0.02) if first.is_drum.all() else score_notes([first], [second], 0.02).onset.f1


@pytest.mark.parametrize("listener", LISTENERS)
def test_the_same_clip_in_another_form_gives_the_same_result(listener):
    needs_program("ffmpeg")
    hear, samples = LISTENERS[listener][0], LISTENERS[listener][1]()
    soundfile.write("-ça # 鼓.MP3", samples, RATE, "FLOAT", format="WAV")
    clean, clicked = hear("-ça # 鼓.MP3"), samples.copy()
    clicked[round(3.33 * RATE)] = 1
    assert len(clean) > 8
    assert hear(samples, RATE) == hear(np.stack([samples, samples]), RATE) == clean
    for changed in (samples / 31.6, samples + 0.1, clicked, np.c_[samples, -samples], np.c_[0 * samples, samples]):
        assert agreement(clean, hear(changed, RATE)) >= 0.95
    for name, options in (("a.m4a", "-ac 2"), ("a.mp3", "-b:a 160k"), ("a.aiff", "-ar 96000 -ac 6")):
        subprocess.run(["ffmpeg", "-v", "error", "-i", "./-ça # 鼓.MP3", *options.split(), name], check=True)
        assert agreement(clean, hear(name)) >= 0.9
    with open("-ça # 鼓.MP3", "r+b") as file:
        file.truncate(4 * 8 * RATE)
    with pytest.warns(InputWarning):
        assert agreement(clean.between(0, 7.8), hear("-ça # 鼓.MP3").between(0, 7.8)) >= 0.9


@pytest.mark.parametrize(
    "samples", [np.zeros(3 * RATE), np.random.default_rng(0).normal(0, 0.01, 3 * RATE), np.zeros(441)]
)
def test_no_piano_gives_a_valid_file_with_no_notes(n2n, samples):
    soundfile.write("a.wav", samples, RATE)
    assert n2n(*given(TAKING_AUDIO["piano"], "a.wav"))[0] == 0
    assert len(n2n_jax.read_notes("out.mid")) == 0


@pytest.mark.parametrize("decoder", ["roll", "language_model"])
@pytest.mark.parametrize("from_seam", [-0.005, 0, 0.005])
def test_piano_notes_at_the_ends_and_on_seams_come_out_once(decoder, from_seam):
    note = n2n_jax.Notes.from_pitched([0], [0.25], 75, 90)
    tone = n2n_jax.synthesize(note, model="synth_compact").samples[:8000]
    # Windows of 8 s overlap by a fifth.
    samples, onsets = np.zeros(15 * 16000), [0, 6.4 + from_seam, 12.8 + from_seam, 14.85]
    for onset in onsets:
        part = samples[round(onset * 16000) :][: len(tone)]
        part += tone[: len(part)]
    heard = n2n_jax.transcribe(samples, 16000, model="piano", decoder=decoder)
    np.testing.assert_allclose(heard.onset_seconds, onsets, atol=0.03)


@pytest.mark.parametrize("command", TAKING_AUDIO)
def test_bad_audio_gets_one_line_and_no_output(n2n, tmp_path, command):
    (tmp_path / "text.wav").write_text("These are words, and no more than that.")
    (tmp_path / "empty.wav").touch()
    soundfile.write("nan.wav", np.full(RATE, np.nan), RATE, "FLOAT")
    soundfile.write("long.flac", np.zeros(13 * 3600 * 1000, np.int16), 1000)
    causes = {
        "text": "not an audio file",
        "empty": "empty",
        "missing": "no such file",
        "nan": "NaN",
        "long": "12 hours",
    }
    for name, cause in causes.items():
        code, _, (message,) = n2n(*given(TAKING_AUDIO[command], f"{name}.{'flac' if name == 'long' else 'wav'}"))
        assert (code, f"{name}." in message, cause in message) == (1, True, True), message
    assert not list(tmp_path.glob("*out*"))


def write_midi(name, messages, ticks_per_beat=480):
    mido.MidiFile(tracks=[mido.MidiTrack(messages)], ticks_per_beat=ticks_per_beat).save(name)
    return name


def strike(note=38, time=0, channel=9):
    return mido.Message("note_on", channel=channel, note=note, time=time)


@pytest.mark.parametrize("command", TAKING_NOTES)
def test_bad_or_huge_notes_get_one_line_and_no_output(n2n, tmp_path, command):
    (tmp_path / "text.mid").write_text("words")
    (tmp_path / "doubtful.csv").write_text("time,label\n1.0,kick\nsoon,snare\n")
    (tmp_path / "large.mid").write_bytes(EXAMPLE_NOTES.read_bytes() + bytes(8_000_000))
    (tmp_path / "many.csv").write_text("1,36\n" * 1_000_001)
    write_midi("dense.mid", [strike()] * 2001)
    for name, cause in {
        "text.mid": "not a MIDI file",
        "missing.mid": "no such file",
        "doubtful.csv": "line 3",
        "large.mid": "limit of 8 MB",
        "many.csv": "limit is 1,000,000",
        "dense.mid": "limit of 2,000 notes in a second",
    }.items():
        code, _, (message,) = n2n(*given(TAKING_NOTES[command], name))
        assert (code, name in message, cause in message) == (1, True, True), message
    assert not list(tmp_path.glob("*out*"))


@pytest.mark.parametrize("command", TAKING_NOTES)
def test_a_tiny_file_that_lasts_a_year_is_refused_or_costs_nothing(n2n, tmp_path, command):
    write_midi("year.mid", [strike(time=1), strike(time=2 * 365 * 86400)], ticks_per_beat=1)
    # This counts NumPy's arrays too, even those whose pages are never touched. A byte a frame would be 3 GB.
    tracemalloc.start()
    try:
        code, _, messages = n2n(*given(TAKING_NOTES[command], "year.mid"))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert code == (command not in ("score",))
    assert not code or "limit" in messages[-1] or "past the end" in messages[-1]
    assert peak_bytes < 200e6
    assert os.listdir() == ["year.mid"]


def test_drums_on_channel_one_and_rolands_pitches_are_played_as_drums():
    def rendered(name, pitches, channel):
        write_midi(name, [strike(pitch, 240, channel) for pitch in pitches])
        return n2n_jax.render_drums(name, reference=EXAMPLE_AUDIO).samples

    with pytest.warns(InputWarning, match="1 note"):
        exported = rendered("a.mid", [5, 36, 22, 38, 26], 0)
    with warnings.catch_warnings(action="ignore"):
        np.testing.assert_array_equal(exported, rendered("b.mid", [5, 36, 42, 38, 46], 9))


def test_zero_length_and_unreleased_notes_sound_and_end():
    ends = [mido.Message("note_off", note=60), strike(72, 960, 0), mido.MetaMessage("end_of_track", time=480)]
    audio = n2n_jax.synthesize(write_midi("a.mid", [strike(60, 0, 0), *ends])).samples
    first, between, second, tail = (np.abs(audio[start:][:1600]).max() for start in (0, 14000, 16000, -3200))
    assert min(first, second) > 5 * max(between, tail)
    with pytest.raises(InputError, match="has no notes"):
        n2n_jax.synthesize(write_midi("none.mid", []))


@pytest.mark.parametrize("command", ["find", "synthesize", "render-drums"])
def test_results_and_inputs_are_never_replaced_unasked(n2n, tmp_path, command):
    arguments = given(TAKING_NOTES[command], EXAMPLE_NOTES)
    (output := tmp_path / arguments[-1]).write_bytes(EXAMPLE_NOTES.read_bytes())
    assert "--overwrite" in n2n(*arguments)[2][0]
    assert "is an input" in n2n(*given(TAKING_NOTES[command], output), "--overwrite")[2][0]
    assert output.read_bytes() == EXAMPLE_NOTES.read_bytes()
    assert n2n(*arguments, "--overwrite", "--quiet") == (0, "", [])
    assert output.read_bytes() != EXAMPLE_NOTES.read_bytes()


@pytest.mark.parametrize("command", ["synthesize", "render-drums"])
def test_a_full_disk_or_ctrl_c_leaves_no_audio_file(n2n, monkeypatch, command):
    arguments = given(TAKING_NOTES[command], EXAMPLE_NOTES)
    assert n2n(*arguments)[0] == 0
    os.remove("out.wav")
    result = subprocess.run(["prlimit", "--fsize=50000", BIN / "n2n", *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n"), os.listdir()) == (1, 1, []), result.stderr

    def interrupt(*unused):
        raise KeyboardInterrupt

    monkeypatch.setattr(soundfile.SoundFile, "write", interrupt)
    assert (n2n(*arguments)[0], os.listdir()) == (130, [])


def test_every_conformance_and_real_midi_file_is_planned_or_refused_by_name(data):
    paths = [
        *data.glob("formats/**/*.mid"),
        *data.glob("midi/mdb_plus_plus/**/*.mid"),
        *sorted(data.glob("midi/songs/**/*.mid"))[::10],
    ]
    refused = []
    for path in paths:
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                assert n2n_jax.synthesize(path).seconds > 2
        except InputError as error:
            refused.append(str(error).removeprefix(f"{path}: "))
    assert len(refused) < len(paths) / 4
    assert all(any(cause in message for cause in ("has no notes", "MIDI", "empty")) for message in refused), refused
