"""What users bring to `transcribe`, on the shipped model."""

import struct
import subprocess
import warnings

import numpy as np
import pytest
import soundfile
from fixtures import BIN, EXAMPLE_AUDIO, EXAMPLE_NOTES, RATE, example_samples, f1, needs_program

import n2n_jax
from n2n_jax import InputError, InputWarning
from n2n_jax.audio.reading import read_mono


@pytest.fixture(scope="module")
def clean():
    return n2n_jax.transcribe(EXAMPLE_AUDIO)


def snare():
    """The example's first backbeat, on which a hi-hat also falls."""
    return example_samples()[round(0.625 * RATE) :][: round(0.3 * RATE)] * np.linspace(1, 0, round(0.3 * RATE))


def snare_times(*source):
    hits = n2n_jax.transcribe(*source)
    return hits.onset_seconds[hits.pitch == 38]


def test_the_example_is_transcribed(clean):
    assert f1(n2n_jax.read_notes(EXAMPLE_NOTES), clean, 0.02) > 0.9


@pytest.mark.parametrize(
    ("name", "options", "least_f"),
    [
        ("a.wav", "-c:a pcm_s24le", 1),
        ("a.wav", "-c:a pcm_s32le -ar 192000", 0.98),
        ("a.wav", "-c:a pcm_f32le -ar 48000 -ac 8", 0.98),
        ("a.wav", "-rf64 always", 1),
        ("a.wav", "-ar 22050", 0.93),
        ("a.wav", "-ar 8000", 0.8),
        ("a.aiff", "", 1),
        ("a.ogg", "-ac 2", 0.95),
        ("a.opus", "", 0.95),
        ("a.mp3", "-ac 2 -b:a 160k", 0.95),
        ("a.m4a", "-ac 2", 0.95),
        ("a.m4a", "-c:a alac -ac 6", 0.98),
        ("a.mp4", "-f lavfi -i color=s=16x16:r=2 -shortest -c:v mpeg4", 0.95),
    ],
)
def test_formats_give_the_same_notes_at_the_same_times(tmp_path, clean, name, options, least_f):
    needs_program("ffmpeg")
    subprocess.run(["ffmpeg", "-v", "error", "-i", EXAMPLE_AUDIO, *options.split(), tmp_path / name], check=True)
    # An encoder's delay is 23 ms or more.
    assert f1(clean, n2n_jax.transcribe(tmp_path / name), 0.01) >= least_f


def test_an_mp3_with_no_length_in_its_header_is_read_to_the_end(tmp_path):
    needs_program("ffmpeg")
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", EXAMPLE_AUDIO, "-q:a", "4", "-write_xing", "0", tmp_path / "a.mp3"], check=True
    )
    assert len(read_mono(tmp_path / "a.mp3", RATE)) / RATE == pytest.approx(12, abs=0.1)


def with_click(samples):
    samples = samples * 0.05
    samples[round(3.3 * RATE) :][:3] = 1
    return samples


@pytest.mark.parametrize("change", [lambda x: x * 10 ** (-30 / 20), lambda x: x / 2 + 0.3, with_click])
def test_level_offset_and_clicks_leave_the_onsets(tmp_path, clean, change):
    soundfile.write(tmp_path / "a.wav", change(example_samples()), RATE)
    assert f1(clean, n2n_jax.transcribe(tmp_path / "a.wav"), 0.02) >= 0.95


@pytest.mark.parametrize("gains", [(1, -1), (-1, 1), (1, 0), (0, 1), (1, -1, 1, -1)])
def test_inverted_and_silent_channels_give_the_notes_of_mono(clean, gains):
    assert f1(clean, n2n_jax.transcribe(np.outer(example_samples(), gains), RATE), 0.002) == 1


@pytest.mark.parametrize("name", ["take.mp3", "TAKE.WAV", "my take #2 é 鼓.flac", "no_suffix", "a.raw"])
def test_files_are_read_by_content(tmp_path, clean, name):
    (tmp_path / name).write_bytes(EXAMPLE_AUDIO.read_bytes())
    assert n2n_jax.transcribe(tmp_path / name) == clean


@pytest.mark.parametrize("promised", [0, 100_000_000, 0xFFFFFFFF])
def test_a_wav_with_a_wrong_length_gives_what_is_there(tmp_path, clean, promised):
    soundfile.write(tmp_path / "a.wav", example_samples(), RATE)
    data = bytearray((tmp_path / "a.wav").read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", promised)
    (tmp_path / "a.wav").write_bytes(data)
    with pytest.warns(InputWarning, match=f"a.wav: its header promises {promised} bytes"):
        assert n2n_jax.transcribe(tmp_path / "a.wav") == clean


def test_a_flac_cut_short_gives_what_is_there(tmp_path, clean):
    (tmp_path / "a.flac").write_bytes(EXAMPLE_AUDIO.read_bytes()[: EXAMPLE_AUDIO.stat().st_size // 2])
    with pytest.warns(InputWarning, match="a.flac: is cut short"):
        assert f1(clean.between(0, 4), n2n_jax.transcribe(tmp_path / "a.flac").between(0, 4)) > 0.9


NOISE = np.random.default_rng(0).normal(0, 0.02, 8 * RATE)


@pytest.mark.parametrize(
    "samples",
    [np.zeros(3 * RATE), np.full(3 * RATE, 0.4), NOISE, NOISE[: 3 * RATE] / 100, NOISE[:441], np.zeros(0)],
    ids=["zeros", "offset", "hiss", "faint hiss", "10 ms", "no samples"],
)
def test_audio_without_drums_gives_a_valid_file_with_no_notes(tmp_path, n2n, samples):
    soundfile.write(tmp_path / "a.wav", samples, RATE)
    assert n2n("transcribe", tmp_path / "a.wav", "--plot")[::2] == (0, [])
    assert len(n2n_jax.read_notes(tmp_path / "a.mid")) == 0


@pytest.mark.parametrize("seed", range(4))
def test_the_start_of_hiss_is_no_hit_but_a_burst_that_dies_away_is(seed):
    hiss = np.random.default_rng(seed).normal(0, 0.02, 3 * RATE)
    burst = 10 * hiss * np.exp(-np.arange(len(hiss)) / RATE / 0.03)
    assert len(n2n_jax.transcribe(hiss, RATE)) == 0
    assert n2n_jax.transcribe(burst, RATE).onset_seconds.min() < 0.02


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: path.write_text("These are words.\n" * 50), "not an audio file"),
        (lambda path: path.write_text(f"ffconcat version 1.0\nfile {EXAMPLE_AUDIO}\n"), "not an audio file"),
        (lambda path: path.touch(), "empty"),
        (lambda path: None, "no such file"),
        (lambda path: soundfile.write(path, np.append(np.zeros(RATE * 9), np.nan), RATE, "FLOAT"), "NaN"),
    ],
)
def test_bad_files_get_one_line_and_no_output(tmp_path, n2n, make, cause):
    make(tmp_path / "bad.wav")
    code, _, (message,) = n2n("transcribe", tmp_path / "bad.wav", "-o", tmp_path / "out/a.mid", "--plot")
    assert code == 1
    assert "bad.wav" in message
    assert cause in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("from_seam", [-0.005, 0, 0.005])
def test_hits_at_the_ends_and_on_seams_come_out_once(from_seam):
    # A window answers for 430 of its 512 frames.
    times = [0, 2, 4.3 + from_seam, 6.5, 8.6 + from_seam, 9.97]
    samples = np.zeros(11 * RATE)
    for time in times:
        samples[round(time * RATE) :][: len(snare())] += snare()
    np.testing.assert_allclose(snare_times(samples[: 10 * RATE], RATE), times, atol=0.01)


@pytest.mark.slow
def test_an_hour_keeps_its_times_in_the_memory_of_six_minutes(tmp_path):
    peaks = []
    for seconds in (360, 3600):
        with soundfile.SoundFile(tmp_path / "long.flac", "w", RATE, 1) as file:
            for second in range(seconds):
                file.write(np.pad(snare(), (0, RATE - len(snare()))) if second in (1, seconds - 1) else np.zeros(RATE))
        # Compiling has a peak of its own, so it is done first.
        n2n_jax.transcribe(np.zeros(1), RATE)
        command = [BIN / "n2n", "transcribe", tmp_path / "long.flac", "--overwrite", "--quiet"]
        measure = "import os, subprocess, sys; print(os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)[2].ru_maxrss)"
        peaks.append(int(subprocess.check_output([BIN / "python", "-c", measure, *command])))
        hits = n2n_jax.read_notes(tmp_path / "long.mid")
        np.testing.assert_allclose(hits.onset_seconds[hits.pitch == 38], [1, seconds - 1], atol=0.01)
    assert peaks[1] < 1.2 * peaks[0]


def test_arrays_give_exactly_what_the_file_gives(tmp_path):
    stereo = (np.outer(example_samples(), [30000, 14000])).astype(np.int16)
    soundfile.write(tmp_path / "a.wav", stereo, 48000)
    expected = n2n_jax.transcribe(tmp_path / "a.wav")
    assert len(expected) > 40
    for array in (stereo, stereo.T, stereo / 32768, stereo.T.astype(np.float32) / 32768):
        assert n2n_jax.transcribe(array, 48000) == expected


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros(100),), "needs its sample_rate"),
        ((np.zeros(100), 0), "sample rate of 0"),
        ((np.zeros((2, 2, 100)), RATE), "one or two dimensions"),
        ((np.zeros(100, complex), RATE), "real numbers"),
        ((EXAMPLE_AUDIO, RATE), "its own sample rate"),
        ((np.broadcast_to(np.float32(0), 13 * 3600 * RATE), RATE), "limit of 12 hours"),
    ],
)
def test_bad_arrays_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        n2n_jax.transcribe(*arguments)


def test_a_file_past_the_limit_is_refused_before_it_is_decoded(tmp_path):
    # NaN would be the complaint if any of it were read.
    soundfile.write(tmp_path / "a.wav", np.full(1000, np.nan), 1000, "FLOAT")
    data, size = (tmp_path / "a.wav").read_bytes(), 13 * 3600 * 1000 * 4
    with open(tmp_path / "a.wav", "wb") as file:
        file.write(data.replace(b"data" + struct.pack("<I", 4000), b"data" + struct.pack("<I", size)))
        file.truncate(len(data) - 4000 + size)
    with pytest.raises(InputError, match="limit of 12 hours"):
        n2n_jax.transcribe(tmp_path / "a.wav")


def test_conformance_wavs_decode_as_scipy_reads_them(data):
    import scipy.io.wavfile

    paths = sorted((data / "formats/wav").glob("*.wav"))
    assert len(paths) > 10
    for path in paths:
        rate = int(path.name.split("-")[1].removesuffix("Hz"))
        ours = read_mono(path, rate)
        if "ulaw" in path.name:
            assert len(ours) == 9
            continue
        with warnings.catch_warnings(action="ignore"):
            theirs = scipy.io.wavfile.read(path)[1]
        np.testing.assert_allclose(ours, read_mono(theirs, rate, rate), atol=1e-6, err_msg=path.name)
