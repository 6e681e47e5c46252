"""What is asked of the stored models and datasets. It runs under the release and under today's code.

Every path is relative to the unpacked archive, which must be the working folder.
"""

import hashlib

import numpy as np
import scipy.signal
from release_names import STORED

import n2n_jax

ARCHIVE = STORED / "stored.tar.xz"
NOTE_FILES = ("drums.json", "drums.csv", "drums.mid", "piano.json", "piano.csv", "piano.mid", "found.json")

# Each named after its model folder, with anything else that it varies after a slash.
TRANSCRIPTIONS = {
    "drums": lambda: n2n_jax.transcribe("take.flac", model="models/drums"),
    "drums/refine": lambda: n2n_jax.refine("take.flac", notes="draft.mid", model="models/drums"),
    "drums_compact": lambda: n2n_jax.transcribe("take.flac", model="models/drums_compact"),
    "drums_paper": lambda: n2n_jax.transcribe("take.flac", model="models/drums_paper", seed=1),
    "piano_compact": lambda: n2n_jax.transcribe("melody.flac", model="models/piano_compact"),
    "piano_compact/language_model": lambda: n2n_jax.transcribe(
        "melody.flac", model="models/piano_compact", decoder="language_model"
    ),
    "piano_paper": lambda: n2n_jax.transcribe("melody.flac", model="models/piano_paper"),
    "piano_crnn": lambda: n2n_jax.transcribe("melody.flac", model="models/piano_crnn"),
}
SEARCHES = {
    "few_shot_compact": lambda: _find("models/few_shot_compact"),
    "few_shot_paper": lambda: _find("models/few_shot_paper"),
}
RENDITIONS = {
    "synth_compact": lambda: n2n_jax.synthesize("melody.mid", model="models/synth_compact"),
    "synth_paper": lambda: n2n_jax.synthesize("melody.mid", model="models/synth_paper", vocoder="models/inverter"),
    "beat_compact": lambda: _render_drums("models/beat_compact"),
    "beat_paper": lambda: _render_drums("models/beat_paper"),
}

_DRUM_LENGTHS = {"inputs": 64}
_SYNTH_LENGTHS = {"targets": 16, "targets_context": 8}
_EPISODE_LENGTHS = {"inputs": 25, "ways": 2, "shots": 1, "queries": 1}
# A task on each kind of record, with the lengths to train it at.
TASK_LENGTHS = {
    "pairs": _DRUM_LENGTHS,
    "pairs_mert": {"inputs": 500},
    "rendered_drums": _DRUM_LENGTHS,
    "drum_searches": {"inputs": 128, "ways": 2, "shots": 1},
    "slakh_episodes": _EPISODE_LENGTHS,
    "maestro": {"inputs": 50},
    "synth_maestro": _SYNTH_LENGTHS,
    "beat_egmd": {},
}


def _find(model):
    draft = n2n_jax.read_notes("draft.mid")
    return n2n_jax.find("take.flac", examples={"kick": draft.onset_seconds[:2]}, threshold=0.01, model=model)


def _render_drums(model):
    """The reference is too short to have a tempo, and the part has its own, so no estimate of tempo matters."""
    return n2n_jax.render_drums("draft.mid", reference="kit.flac", model=model)


def note_rows(notes):
    return np.column_stack([notes.onset_seconds, notes.offset_seconds, notes.pitch, notes.velocity, notes.program])


def detection_rows(found):
    return np.column_stack([found.onset_seconds, found.confidence])


def band_levels_db(audio):
    """16 bands in 20 stretches of time. Griffin-Lim's phases differ from one processor to another, but these do not."""
    samples = audio.samples.reshape(len(audio.samples), -1).mean(axis=1)
    _, _, power = scipy.signal.spectrogram(samples, nperseg=512)
    bands = np.array([band.mean(axis=0) for band in np.array_split(power[:192], 16)])
    levels = np.array([stretch.mean(axis=1) for stretch in np.array_split(bands, 20, axis=1)])
    return 10 * np.log10(levels + 1e-5 * levels.max())


def record_digests(task):
    """For each split, each record's digest of each feature."""
    return {
        split: [
            {name: _digest(value) for name, value in record.items()}
            for record in task.source.get_dataset(split, shuffle=False).as_numpy_iterator()
        ]
        for split in task.splits
    }


def _digest(value):
    data = value if isinstance(value, bytes) else np.asarray(value).tobytes()
    return hashlib.sha256(data).hexdigest()[:8]
