"""The readers of the pitched datasets and of drum pairs."""

import shutil

import numpy as np
import pytest
import seqio
import soundfile
import toy_downloads
from fixtures import RATE, toy_take, write_pair

from n2n_jax import InputError, Notes
from n2n_jax.audio.reading import read_mono, read_stereo
from n2n_jax.tasks import mixtures  # noqa: F401 (registers the tasks)
from n2n_jax.tasks.datasets import drum_layouts, pitched_layouts, slakh_layouts


@pytest.fixture
def records(n2n, tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))

    def prepare_and_read(dataset, folder, task):
        assert n2n("prepare", dataset, folder)[0] == 0
        source = seqio.get_mixture_or_task(task).source
        return {split: list(source.get_dataset(split).as_numpy_iterator()) for split in source.splits}

    return prepare_and_read


def test_maps_keeps_the_real_pianos_pieces_out_of_training(data):
    takes = list(pitched_layouts.maps(data / "maps"))
    tested, others = ({take.performance for take in takes if (take.split == "test") == x} for x in (True, False))
    assert (len(tested), tested & others) == (6, set())
    assert all(("ENSTDk" in take.id) == (take.split == "test") for take in takes)


def test_guitarsets_layout_and_musicnets_labels(data, tmp_path):
    (unrecorded, guitar) = pitched_layouts.guitarset(data / "layouts/guitarset")
    assert (len(unrecorded.missing), unrecorded.split, guitar.split) == (1, "train", "validation")
    notes = guitar.read_notes()
    assert (guitar.missing, set(notes.program)) == ([], {24})
    # The file has fractional pitches, on two strings.
    assert notes.pitch.tolist() == [67, 120, 71, 120, 71, 120]
    labels = min(data.glob("layouts/musicnet/**/*.csv"))
    shutil.copytree(labels.parent, tmp_path / "train_labels", copy_function=shutil.copyfile)
    (tmp_path / "train_labels").chmod(0o755)
    takes = list(pitched_layouts.musicnet(tmp_path))
    assert takes
    for take in takes:
        start, _, instrument, pitch = next(iter(take.labels)).read_text().splitlines()[1].split(",")[:4]
        first = take.read_notes().between(int(start) / 44100 - 1e-6, int(start) / 44100 + 1e-6)
        assert (int(pitch), int(instrument) - 1) in zip(first.pitch, first.program, strict=True)


def test_musicnets_sample_numbers_are_never_taken_for_decimals(tmp_path):
    (tmp_path / "test_labels").mkdir()
    (tmp_path / "test_labels/1.csv").write_text('start_time,end_time,instrument,note\n"9,182",90078,43,53\n')
    with pytest.raises(InputError, match="'9,182' is not a plain whole number"):
        next(pitched_layouts.musicnet(tmp_path)).read_notes()


def test_urmp_and_rbma_as_their_papers_describe_them(tmp_path):
    for path, text in {
        "01_Jupiter_vn_vc/Notes_1_vn_01_Jupiter.txt": "\ufeff1.0\t\t440.0\t\t0.5\n",
        "01_Jupiter_vn_vc/Notes_2_vc_01_Jupiter.txt": "2.0\t\t131.5\t\t1.0\n",
        "annotations/drums_full/RBMA-13-Track-01.drums.txt": "0.5\t0\n1.0\t1\n1.5\t15\n",
    }.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    (duet,), (track,) = pitched_layouts.urmp(tmp_path), drum_layouts.rbma(tmp_path)
    assert (duet.split, duet.read_notes()) == (
        "validation",
        Notes.from_pitched([1, 2], [1.5, 3], [69, 48], 0, [40, 42]),
    )
    assert track.read_notes() == Notes.from_hits([0.5, 1, 1.5], [36, 38, 39])


def test_subsets_of_slakh_mix_the_stems_that_they_label(tmp_path):
    download = toy_downloads.slakh(tmp_path, ["funk_kit"])
    quartets = list(slakh_layouts.cerberus4(download))
    assert [set(take.read_notes().program) for take in quartets] == [{0, 24, 33}, {0, 29, 33}]
    stems = [read_mono(download / f"train/Track00001/stems/S0{index}.flac", RATE) for index in (0, 1, 2, 4)]
    np.testing.assert_allclose(quartets[0].read_audio(RATE), np.sum(stems, axis=0), atol=1e-6)
    whole, *subsets = slakh_layouts.slakh_subsets(download)
    assert (len(whole.labels), {len(take.labels) for take in subsets}) == (5, {4})


def test_the_synthesis_mixture_softens_sizes_by_the_papers_temperature(monkeypatch):
    mixture = seqio.get_mixture_or_task("synth_multitrack")
    monkeypatch.setattr(type(mixture.tasks[0].source), "num_input_examples", lambda source, split: 1024)
    monkeypatch.setattr(type(mixture.tasks[0].source), "splits", ["train"])
    assert [mixture.get_rate(task) for task in mixture.tasks] == pytest.approx([1024**0.3] * 6)


def test_pairs_share_a_kit_but_no_kit_or_performance_crosses_splits(records, tmp_path):
    pairs = records("egmd_pairs", toy_downloads.egmd(tmp_path / "egmd"), "beat_egmd")
    names = {split: sorted(pair["id"].decode() for pair in pairs[split]) for split in pairs}
    assert names == {"train": ["0A", "0B", "0C", "1A", "1B", "1C"], "validation": ["2D", "3D"]}
    for pair in pairs["validation"]:
        own = int(pair["id"][:1])
        for side, seed in (("", own), ("reference_", 5 - own)):
            audio, hits = toy_take(seed, 6)
            np.testing.assert_allclose(pair[f"{side}onset_seconds"], hits.between(0, 4).onset_seconds, atol=1e-3)
            assert np.corrcoef(read_mono(pair[f"{side}audio"], RATE), audio[: 4 * RATE])[0, 1] > 0.999


def test_a_short_fill_keeps_its_length_and_its_channels(records, tmp_path):
    rows = ["id,bpm,beat_type,split,midi_filename,audio_filename,kit_name"]
    for seed in range(2):
        audio, hits = toy_take(seed, 1.5)
        write_pair(tmp_path / f"egmd/{seed}", audio[:, None] * [1, 0.25], hits)
        rows.append(f"{seed},120,fill,train,{seed}.mid,{seed}.wav,A")
    (tmp_path / "egmd/e-gmd-v1.0.0.csv").write_text("\n".join(rows))
    pair, _ = records("egmd_pairs", tmp_path / "egmd", "beat_egmd")["train"]
    for name in ("audio", "reference_audio"):
        left, right = read_stereo(pair[name], RATE).T
        assert len(left) == 1.5 * RATE
        np.testing.assert_allclose(right, left / 4, atol=2e-4)


def test_stemgmds_pairs_are_of_one_drum(records, tmp_path):
    rows = ["id,bpm,beat_type,split,midi_filename"]
    for seed in range(2):
        audio, hits = toy_take(seed, 6)
        hits.write(tmp_path / f"gmd/drummer1/session1/{seed}.mid")
        rows.append(f"{seed},120,beat,train,drummer1/session1/{seed}.mid")
        for stem in ("kick", "hihat_closed"):
            (folder := tmp_path / f"gmd/audio/drummer1/session1/brooklyn/{stem}").mkdir(parents=True, exist_ok=True)
            soundfile.write(folder / f"{seed}.wav", audio, RATE)
    (tmp_path / "gmd/info.csv").write_text("\n".join(rows))
    pairs = records("stemgmd_pairs", tmp_path / "gmd", "beat_stemgmd")["train"]
    assert sorted(tuple({*pair["pitch"], *pair["reference_pitch"]}) for pair in pairs) == [(36,), (36,), (42,), (42,)]
