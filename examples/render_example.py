"""Makes groove.flac and groove.mid from CC0 sounds: Karoryfer's Gogodze Phu kit and a cymbal from Sonic Pi.

Usage: python examples/render_example.py ONE_SHOTS_DIR
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import soundfile

from n2n_jax.notes.notes import Notes
from n2n_jax.notes.velocity_curve import GENERAL_MIDI_EXPONENT
from n2n_jax.synthetic_data import kits, sampler
from n2n_jax.synthetic_data.effects import to_gain
from n2n_jax.synthetic_data.sounds import SAMPLE_RATE, Sound
from n2n_jax.synthetic_data.velocities import USUAL_LEVEL_DB

BPM = 96
# Sixteenth notes. Each digit is a hit, from 1 (softest) to 9.
BARS = {
    49: "8............... ................ ................ ................ 9",
    42: "..6.8.6.8.6.8.6. 8.6.8.6.8.6.8... 8.6.8.6.8.6.8.6. 8.6.8.6......... .",
    46: "................ ..............7. ................ ................ .",
    38: "....9.......9... ....9..4....9... ....9.......9..4 ....9...79...... .",
    50: "................ ................ ................ ..........88.... .",
    43: "................ ................ ................ ............8.9. .",
    36: "9.....7.8....... 9.....7...8..... 9.....7.8.7..... 9.....7......... 9",
}
# Each pitch's kit and sound, and how many semitones it is retuned.
SOUNDS = {
    49: ("sonic-pi", "drum_splash_hard", 0),
    42: ("gogodze_room", "42_closed_hat", 0),
    46: ("gogodze_room", "46_open_hat", 0),
    38: ("gogodze_room", "38_snare", 0),
    50: ("gogodze_room", "50_tom", 0),
    43: ("gogodze_room", "47_tom", -6),
    36: ("gogodze_room", "36_kick", 0),
}
SECONDS = 12


def general_midi_voice(sound: Sound, semitones: float) -> sampler.Voice:
    """At General MIDI's velocity curve and the usual balance, so that a velocity means what a transcription's does."""
    gain = to_gain(USUAL_LEVEL_DB[sound.stroke])
    return sampler.Voice(sound, gain, GENERAL_MIDI_EXPONENT, semitones, looseness=0.5)


def load_kit(one_shots: Path) -> sampler.Kit:
    available = list(kits.one_shot_sounds(one_shots))
    available += kits.loose_sounds(kits.stroke_of)
    sounds = {(sound.kit, sound.name): sound for sound in available}
    kit = {}
    for pitch, (kit_name, name, semitones) in SOUNDS.items():
        kit[pitch] = general_midi_voice(sounds[kit_name, name], semitones)
    return kit


def written_hits() -> Notes:
    onsets = []
    pitches = []
    velocities = []
    for pitch, bars in BARS.items():
        steps = bars.replace(" ", "")
        for step, digit in enumerate(steps):
            if digit == ".":
                continue
            beat = step / 4
            onsets.append(beat * 60 / BPM)
            pitches.append(pitch)
            velocities.append(14 * int(digit))
    hits = Notes.from_hits(onsets, pitches, velocities)
    first_beats = np.array([0, 60 / BPM])
    return hits.replace(beat_seconds=first_beats)


def main(one_shots: Path) -> None:
    kit = load_kit(one_shots)
    hits = written_hits()
    rng = np.random.default_rng(0)
    audio = sampler.play(kit, hits, SECONDS * SAMPLE_RATE, rng)
    peak = np.abs(audio).max()
    folder = Path(__file__).parent
    soundfile.write(folder / "groove.flac", 0.8 * audio / peak, SAMPLE_RATE)
    shutil.copy(folder / "groove.flac", folder.parent / "n2n_jax/web/page/example.flac")
    hits.write(folder / "groove.mid", overwrite=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
