"""All that follows a network: the picture, the grid of beats, quantising, and the drum map."""

from pathlib import Path

from n2n_jax.audio.recording import Recording
from n2n_jax.notes.drums import SEVEN_DRUMS
from n2n_jax.notes.io.drum_map_files import load_drum_map
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.notes.rhythm.quantizing import quantize
from n2n_jax.notes.rhythm.tempo import with_grid, with_tempo
from n2n_jax.transcription.options import Options


def finish_drums(recording: Recording, notes: Notes, options: Options) -> Notes:
    """Notes that bring a grid keep it."""
    if options.plot is not None:
        from n2n_jax import plotting

        vocabulary = plotting.FULL_KIT_LANES if options.full_kit else SEVEN_DRUMS
        figure = plotting.draw_hits(recording, notes[notes.is_drum], vocabulary=vocabulary)
        plotting.save_figure(figure, Path(options.plot))
    if notes.beat_seconds is None:
        notes = with_grid(notes, options.bpm, options.meter, options.first_downbeat)
    notes = quantize(notes, options.quantize)
    drum_map = load_drum_map(options.drum_map)
    return drum_map.encode(notes) if drum_map else notes


def finish_piano(recording: Recording, notes: Notes, options: Options) -> Notes:
    if options.plot is not None:
        from n2n_jax import plotting

        plotting.save_figure(plotting.draw_notes(recording, notes), Path(options.plot))
    notes = with_tempo(notes, options.bpm, options.meter, options.first_downbeat)
    notes = quantize(notes, options.quantize)
    return notes.fitted_to_offsets() if isinstance(notes, PedalledNotes) else notes
