"""Inpainting and generation, on the shipped models."""

import dataclasses
import io
import shutil

import numpy as np
import pytest
import safetensors.numpy
from fixtures import EXAMPLE_AUDIO, EXAMPLE_NOTES, RATE, example_samples, f1

import n2n_jax
from n2n_jax import InputError, Notes
from n2n_jax.models.noise_to_notes.config import FAMILY, NoiseToNotesConfig
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.fingerprints import FINGERPRINTS_FILE, fingerprints
from n2n_jax.notes.rhythm.hands import with_two_hands
from n2n_jax.notes.rhythm.steps import Steps
from n2n_jax.notes.rhythm.tempo import with_tempo
from n2n_jax.store import folders

TRUTH = n2n_jax.read_notes(EXAMPLE_NOTES)
BAR_SECONDS = 2.5
BASIC_KIT = {36, 38, 42, 47, 49, 51, 53}
TOMS = [43, 47, 50]


def written_part(bars=8, meter="4/4"):
    """At 100 BPM, on a second kick and snare and the ride: a groove that no plain backbeat would be taken for."""
    eighths = {"4/4": 8, "7/8": 7}[meter]
    bar = Notes.concatenate(
        [
            Notes.from_hits(np.arange(eighths) * 0.3, 51, 80),
            Notes.from_hits([0, 0.45, 1.5], 35, 105),
            Notes.from_hits([0.6, 1.8], 40, 115),
        ]
    )
    return with_tempo(Notes.concatenate([bar.shifted(0.3 * eighths * index) for index in range(bars)]), 100, meter)


def bars_of(hits, first, count):
    """In 4/4 at 100 BPM, moved to begin at 0 s."""
    return hits.between(2.4 * first - 0.07, 2.4 * (first + count) - 0.07).shifted(0.1 - 2.4 * first)


def looped_example(gap):
    bar = example_samples()[round(BAR_SECONDS * RATE) : round(2 * BAR_SECONDS * RATE)]
    truth = Notes.concatenate([TRUTH.between(2.49, 4.99).shifted(BAR_SECONDS * (repeat - 1)) for repeat in range(8)])
    samples = np.tile(bar, 8)
    samples[round(gap[0] * RATE) : round(gap[1] * RATE)] = 0
    return samples, truth


@pytest.fixture(scope="module")
def own_sampler(tmp_path_factory):
    """The shipped drum model, made to invent as those of release 0.1 do."""
    shipped = folders.find_model("drums")
    config = folders.read_config(shipped, FAMILY, NoiseToNotesConfig)
    sampling = dataclasses.replace(config.sampling, uses_rhythm_model=False, rhythm_hints=True)
    plain_config = dataclasses.asdict(dataclasses.replace(config, sampling=sampling))
    folder = tmp_path_factory.mktemp("models") / "own"
    folders.write_model(folder, FAMILY, plain_config, folders.read_weights(shipped), "", overwrite=False)
    return folder


@pytest.mark.parametrize("gap", [(10.7, 11.7), (5.1, 14.2), (0, 3)], ids=["one second", "four bars", "at the start"])
def test_a_gap_in_a_recorded_loop_is_filled_with_the_loop(gap):
    samples, truth = looped_example(gap)
    hits = n2n_jax.inpaint(samples, RATE, start_seconds=gap[0], end_seconds=gap[1])
    assert f1(truth.between(*gap), hits.between(*gap)) > 0.8
    assert f1(truth, hits) > 0.85
    assert set(hits.pitch) <= BASIC_KIT


def test_two_seconds_are_enough_to_play_on_from():
    samples, truth = looped_example((2, 20))
    hits = n2n_jax.inpaint(samples[: 5 * RATE], RATE, start_seconds=2, end_seconds=5)
    assert f1(truth.between(2, 4.9), hits.between(2, 4.9)) > 0.65


def test_what_sounds_in_the_gap_is_not_heard():
    swapped = example_samples()
    swapped[6 * RATE : 7 * RATE] = swapped[round(8.6 * RATE) : round(9.6 * RATE)]
    first, second = (
        n2n_jax.inpaint(samples, RATE, start_seconds=6, end_seconds=7) for samples in (example_samples(), swapped)
    )
    assert f1(first, second, 0.02) > 0.97
    assert 47 in n2n_jax.transcribe(swapped, RATE).between(6, 7).pitch
    assert 47 not in second.between(6, 7).pitch


@pytest.mark.parametrize("meter", ["4/4", "7/8"])
def test_a_gap_in_a_midi_file_gets_its_own_groove_and_pitches_and_all_else_is_kept(n2n, tmp_path, meter):
    part = written_part(meter=meter)
    wrong_hits = Notes.from_hits([7.7, 8], 49, 100)
    bass_and_conga = Notes.concatenate([Notes.from_pitched([7.5], [9], [40], 90, 33), Notes.from_hits([8.1], 63, 70)])
    song = Notes.concatenate([part[np.abs(part.onset_seconds - 8.15) > 0.9], wrong_hits, bass_and_conga])
    grid.with_grid_of(song, part).write(tmp_path / "song.mid")
    assert n2n("inpaint", tmp_path / "song.mid", "--from", 7.25, "--to", 9.05, "-o", tmp_path / "out.mid")[0] == 0

    given, mended = (n2n_jax.read_notes(tmp_path / name) for name in ("song.mid", "out.mid"))
    assert (mended.bpm, str(mended.meter)) == (pytest.approx(100), meter)
    assert mended.between(0, 7.25) == given.between(0, 7.25)
    assert mended.between(9.05, 99) == given.between(9.05, 99)
    inside = mended.between(7.25, 9.05)
    assert inside[~inside.is_drum].pitch.tolist() == [40]
    assert set(inside[inside.is_drum].pitch) == {35, 40, 51, 63}
    assert f1(part.between(7.25, 9.05), inside[inside.is_drum], 0.02) > 0.9


def test_only_a_creative_fill_follows_the_seed():
    def filled(**keywords):
        return n2n_jax.inpaint(EXAMPLE_NOTES, start_seconds=5, end_seconds=7.5, **keywords).between(5, 7.5)

    assert filled(seed=1) == filled(seed=2)
    assert filled(seed=1, creative=True) == filled(seed=1, creative=True) != filled(seed=2, creative=True)
    assert f1(filled(), filled(creative=True)) > 0.4


def test_generated_parts_differ_by_seed_and_each_holds_to_its_groove():
    parts = [n2n_jax.generate(2.4 * 24, bpm=100, seed=seed) for seed in range(4)]
    assert parts[0] == n2n_jax.generate(2.4 * 24, bpm=100)
    between_seeds = [f1(parts[index], parts[index - 1]) for index in range(4)]
    start_to_end = [f1(bars_of(part, 0, 3), bars_of(part, 20, 3)) for part in parts]
    assert np.mean(between_seeds) + 0.1 < np.mean(start_to_end) < 0.99
    for part in parts:
        assert part.bpm == pytest.approx(100)
        assert np.histogram(part.onset_seconds, bins=24, range=(0, 2.4 * 24))[0].min() >= 3
        assert 0 <= part.onset_seconds[0] <= part.onset_seconds[-1] < 2.4 * 24
        assert set(part.pitch) <= BASIC_KIT
        assert with_two_hands(part) == part


def test_phrases_end_in_fills_on_the_whole_kit():
    parts = [n2n_jax.generate(2.4 * 8, bpm=100, style="rock", kit="full", seed=seed) for seed in range(6)]
    hits = Notes.concatenate(parts)
    loud_strokes = hits[np.isin(hits.pitch, [38, *TOMS]) & (hits.velocity > 50)]
    by_bar, _ = np.histogram(loud_strokes.onset_seconds + 0.07, bins=8, range=(0, 2.4 * 8))
    assert by_bar[7] > 1.5 * np.median(by_bar)
    assert len(set(hits.pitch) - BASIC_KIT) >= 3


def test_jazz_swings_and_rock_has_a_backbeat():
    def beats(style, pitches):
        parts = [n2n_jax.generate(16, bpm=120, style=style, seed=seed) for seed in range(6)]
        hits = Notes.concatenate(parts)
        return 2 * hits.onset_seconds[np.isin(hits.pitch, pitches) & (hits.velocity > 40)]

    def swung_share(style):
        return np.mean(np.abs(beats(style, [42, 51]) % 1 - 0.65) < 0.06)

    assert swung_share("jazz") > 2 * swung_share("rock")
    # An eighth of the sixteenth notes are on two and four.
    assert np.mean(np.abs(beats("rock", [38]) % 2 - 1) < 0.1) > 0.4


@pytest.mark.parametrize(("meter", "quarters"), [("3/4", 3), ("7/8", 3.5), ("12/8", 6), ("8/4", 8)])
def test_a_part_repeats_with_its_own_bar(meter, quarters):
    bar_seconds = quarters / 2
    parts = [n2n_jax.generate(12 * bar_seconds, bpm=120, meter=meter, style="rock", seed=seed) for seed in range(3)]
    assert str(parts[0].meter) == meter

    def likeness(lag):
        drums = [part[np.isin(part.pitch, [36, 38])] for part in parts]
        return np.mean([f1(hits, hits.shifted(lag)) for hits in drums])

    assert likeness(bar_seconds) > max(likeness(bar_seconds - 0.5), likeness(bar_seconds + 0.5)) + 0.1


@pytest.mark.parametrize(("bars", "closing_crash"), [(1, False), (4, True), (9, False)])
def test_a_part_is_continued_in_its_own_groove(bars, closing_crash):
    part = written_part(bars)
    if closing_crash:
        part = with_tempo(Notes.concatenate([part, Notes.from_hits([2.4 * bars], 57, 120)]), 100)
    longer = n2n_jax.generate(4.8, continue_from=part)
    assert longer[: len(part)] == part
    assert longer.bpm == pytest.approx(100)
    assert 2.4 * bars + 4.2 < longer.onset_seconds[-1] < 2.4 * bars + 5
    assert f1(bars_of(written_part(2), 0, 2), bars_of(longer, bars, 2)) > 0.7
    assert not {36, 38} & set(longer.pitch)


def test_the_commands_write_the_calls_notes(n2n, tmp_path):
    flags = ["--seed", 7, "--style", "funk", "--meter", "3/4", "--kit", "full", "--plot"]
    assert n2n("generate", "--seconds", 4, *flags, "-o", tmp_path / "a.mid")[0] == 0
    expected = n2n_jax.generate(4, seed=7, style="funk", meter="3/4", kit="full")
    written = n2n_jax.read_notes(tmp_path / "a.mid")
    assert (written.pitch.tolist(), str(written.meter)) == (expected.pitch.tolist(), "3/4")
    assert f1(expected, written, 0.001) == 1

    assert n2n("generate", "--seconds", 4, "--continue", tmp_path / "a.mid", "-o", tmp_path / "b.mid")[0] == 0
    expected = n2n_jax.generate(4, continue_from=io.BytesIO((tmp_path / "a.mid").read_bytes()))
    assert f1(expected, n2n_jax.read_notes(tmp_path / "b.mid"), 0.001) == 1
    _, _, errors = n2n("generate", "--seconds", 4, "--continue", tmp_path / "a.mid", "-o", tmp_path / "a.mid")
    assert "is an input" in errors[0]

    assert n2n("inpaint", EXAMPLE_AUDIO, "--from", 11, "--to", 99, "-o", tmp_path / "c.mid")[0] == 0
    expected = n2n_jax.inpaint(EXAMPLE_AUDIO, start_seconds=11, end_seconds=12)
    assert f1(expected, n2n_jax.read_notes(tmp_path / "c.mid"), 0.001) == 1


@pytest.mark.slow
def test_a_drum_model_invents_with_its_own_sampler(own_sampler):
    gap = (10.7, 11.7)
    samples, truth = looped_example(gap)
    span = {"start_seconds": gap[0], "end_seconds": gap[1]}
    hits = n2n_jax.inpaint(samples, RATE, **span, model=own_sampler)
    assert f1(truth.between(*gap), hits.between(*gap)) > 0.8
    by_rhythm_model = n2n_jax.inpaint(samples, RATE, **span, model=own_sampler, rhythm_model="rhythm")
    assert hits != by_rhythm_model == n2n_jax.inpaint(samples, RATE, **span)

    first, second = (n2n_jax.generate(12, model=own_sampler, seed=seed, bpm=90) for seed in (0, 1))
    assert first.bpm == pytest.approx(90)
    assert np.histogram(first.onset_seconds, bins=4, range=(0, 12))[0].min() > 0
    assert f1(first, second) < 0.7
    with pytest.raises(InputError, match="needs a rhythm model"):
        n2n_jax.generate(4, model=own_sampler, style="rock")


PIANO = Notes.from_pitched([0, 1, 2], [1, 2, 3], [72, 76, 79], 80)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: n2n_jax.inpaint(EXAMPLE_AUDIO, start_seconds=3, end_seconds=2), "not 3 to 2 s"),
        (lambda: n2n_jax.inpaint(EXAMPLE_AUDIO, start_seconds=30, end_seconds=31), "the audio ends at 12.00 s"),
        (lambda: n2n_jax.inpaint(written_part(2), start_seconds=5, end_seconds=6), "the notes end at 4.80 s"),
        (lambda: n2n_jax.inpaint(TRUTH, start_seconds=1, end_seconds=2, sensitivity=1), "are for audio"),
        (lambda: n2n_jax.inpaint(EXAMPLE_AUDIO, start_seconds=1, end_seconds=2, from_drum_map="roland"), "is audio"),
        (lambda: n2n_jax.inpaint(TRUTH, start_seconds=1, end_seconds=2, rhythm_model="drums"), "a rhythm model is"),
        (lambda: n2n_jax.inpaint(PIANO, start_seconds=1, end_seconds=2), "has no drum hits"),
        (lambda: n2n_jax.generate(float("nan")), "seconds must be"),
        (lambda: n2n_jax.generate(1e9), "at most 3600"),
        (lambda: n2n_jax.generate(4, style="fonk"), "Did you mean 'funk'"),
        (lambda: n2n_jax.generate(4, meter="9/4"), "too long to generate"),
        (lambda: n2n_jax.generate(4, model="piano"), "is a piano model"),
        (lambda: n2n_jax.generate(4, steps=0), "at least one step"),
        (lambda: n2n_jax.generate(4, continue_from=Notes.from_hits([0, 1], 36)), "pass bpm"),
        (lambda: n2n_jax.generate(4, continue_from=TRUTH.replace(beat_seconds=np.array([0, 0.01]))), "ends at 6000"),
        (lambda: n2n_jax.generate(4, continue_from=TRUTH.replace(beat_seconds=np.array([0, 1e-6]))), "300,000 beats"),
    ],
)
def test_what_cannot_be_done_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_draw_that_repeats_a_training_take_is_drawn_again(tmp_path):
    """The model is told that its own first draw was a training take."""

    def runs_of(hits):
        roll = Steps.in_meter(hits.meter, 8 * 16).encode(hits, grid.to_quarters(hits, hits.onset_seconds))
        return fingerprints(roll.reshape(8, 16, *roll.shape[1:]))

    def generated(name, runs):
        shutil.copytree(folders.find_model("rhythm"), tmp_path / name)
        safetensors.numpy.save_file({"runs": runs}, tmp_path / name / FINGERPRINTS_FILE)
        return n2n_jax.generate(16, bpm=120, style="rock", kit="full", model=tmp_path / name)

    first = generated("plain", np.zeros(0, np.uint32))
    second = generated("warned", runs_of(first))
    assert len(second) > 50
    assert not set(runs_of(second)) & set(runs_of(first))


def test_the_shipped_model_knows_its_training_takes_and_no_test_take(data):
    known = safetensors.numpy.load_file(folders.find_model("rhythm") / FINGERPRINTS_FILE)["runs"]

    def known_share(name):
        hits = n2n_jax.read_notes(data / "groove" / name)
        roll = Steps.in_meter(hits.meter, 16 * 16).encode(hits, grid.to_quarters(hits, hits.onset_seconds))
        return np.isin(fingerprints(roll.reshape(16, 16, *roll.shape[1:])), known).mean()

    assert known_share("drummer1/session1/1_funk_80_beat_4-4.mid") > 0.9
    assert known_share("drummer1/eval_session/1_funk-groove1_138_beat_4-4.mid") == 0
