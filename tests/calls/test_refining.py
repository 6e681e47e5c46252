"""Refinement, on the shipped model."""

import numpy as np
import pytest
from fixtures import EXAMPLE_AUDIO, EXAMPLE_NOTES, f1

import n2n_jax
from n2n_jax import InputWarning, Notes

TRUTH = n2n_jax.read_notes(EXAMPLE_NOTES)


def test_refining_mends_a_draft_and_keeps_what_was_right(n2n, tmp_path):
    lost_snare = (TRUTH.pitch == 38) & (np.abs(TRUTH.onset_seconds - 3.125) < 0.01)
    kick_as_tom = (TRUTH.pitch == 36) & (np.abs(TRUTH.onset_seconds - 5) < 0.01)
    spoilt = TRUTH.replace(pitch=np.where(kick_as_tom, 45, TRUTH.pitch))[~lost_snare]
    # A crash that was never played, and a conga, on which the model has no opinion.
    Notes.concatenate([spoilt, Notes.from_hits([4.2, 6], [49, 63], 90)]).write(tmp_path / "draft.mid")
    assert n2n("refine", EXAMPLE_AUDIO, "--notes", tmp_path / "draft.mid", "-o", tmp_path / "out.csv")[0] == 0
    refined = n2n_jax.read_notes(tmp_path / "out.csv")
    assert 38 in refined.between(3.1, 3.15).pitch
    assert sorted(refined.between(4.97, 5.03).pitch) == [36, 42]
    assert not len(refined.between(4.15, 4.25))
    assert 63 in refined.pitch
    assert f1(TRUTH, refined) > 0.97
    # The model itself knows neither open hi-hats nor which tom was hit.
    assert {43, 46, 50} <= set(refined.pitch)


def test_an_empty_draft_gives_the_transcription_and_late_notes_are_kept():
    assert n2n_jax.refine(EXAMPLE_AUDIO, notes=TRUTH[:0]) == n2n_jax.transcribe(EXAMPLE_AUDIO)
    with pytest.warns(InputWarning, match="1 note.*after the audio ends"):
        refined = n2n_jax.refine(EXAMPLE_AUDIO, notes=Notes.concatenate([TRUTH, Notes.from_hits([99], [36], 50)]))
    assert refined.onset_seconds[-1] == 99
