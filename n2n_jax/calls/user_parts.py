"""A user's drum part, which `inpaint` and `generate` add to and must otherwise leave as it is."""

from typing import NamedTuple

from n2n_jax.audio.blocks import check_length
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spectrogram import MelSpectrogram
from n2n_jax.errors import InputError
from n2n_jax.notes.drums import FULL_KIT, UNMAPPED, could_be_drums
from n2n_jax.notes.io.drum_map_files import DrumMapSource
from n2n_jax.notes.io.formats import load_notes, notes_name
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.rhythm import grid
from n2n_jax.notes.rhythm.quantizing import MAX_QUARTERS
from n2n_jax.notes.rhythm.regridding import regrid
from n2n_jax.streams import Source
from n2n_jax.transcription.finishing import finish_drums
from n2n_jax.transcription.options import Options


class DrumPart(NamedTuple):
    # The kit's hits, with the grid.
    hits: Notes
    # Other instruments, and percussion that the rhythm model does not know.
    others: Notes

    def with_hits(self, hits: Notes) -> Notes:
        return grid.with_grid_of(Notes.concatenate([hits, self.others]), self.hits)

    def finished(self, hits: Notes, options: Options) -> Notes:
        notes = self.with_hits(hits)
        silence = Recording(MelSpectrogram(), notes.offset_seconds.max(initial=0))
        return finish_drums(silence, notes, options)


def read_drum_part(source: Source | Notes, from_drum_map: DrumMapSource, options: Options) -> DrumPart:
    """On its own grid, as far as the options allow. DAWs export drums on any channel."""
    name = notes_name(source)
    notes = load_notes(source, from_drum_map)
    if not notes.is_drum.any() and could_be_drums(notes):
        notes = notes.replace(is_drum=True, program=0)
    in_kit = notes.is_drum & (FULL_KIT.classify(notes.pitch) != UNMAPPED)
    if not in_kit.any():
        raise InputError(f"{name}: has no drum hits to go by")
    check_length(notes.onset_seconds[-1], name)

    notes = regrid(notes, options.bpm, options.meter, options.first_downbeat)
    if notes.beat_seconds is None:
        raise InputError(f"{name}: has no tempo, and too few drum hits to find one; pass bpm")
    if grid.to_quarters(notes, notes.onset_seconds[-1]) > MAX_QUARTERS:
        raise InputError(f"{name}: lasts over {MAX_QUARTERS:,} beats, which is the limit")
    return DrumPart(notes[in_kit], notes[~in_kit])
