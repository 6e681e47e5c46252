"""Finding a sound in a recording of any length, from examples of it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from n2n_jax.audio.onsets import snap_to_onset
from n2n_jax.audio.peaks import PeakPicking, Peaks
from n2n_jax.audio.recording import Recording
from n2n_jax.audio.spool import Spool
from n2n_jax.errors import InputError
from n2n_jax.models.few_shot.config import FAMILY, FewShotConfig
from n2n_jax.notes.detections import Detections
from n2n_jax.notes.examples import Examples, Mark
from n2n_jax.store.loaded import LoadedModel
from n2n_jax.threads import in_threads, with_progress

_CHUNK_FRAMES = 500
# A hit that is found this near an example is that example.
_SAME_HIT_FRAMES = 3
# An example moves by up to this many frames from its mark, to one that is likelier by this much to be the sound.
_REALIGN_FRAMES = 6
_REALIGN_MARGIN = 0.5
_FEWEST_EXAMPLES_TO_REALIGN = 3
# Under a band, a detected onset is often this far from the hit, so a mark as near may be the more exact of the two.
_ONSET_ERROR_FRAMES = 2
# An example is on silence if this long after its onset is silent.
_SILENCE_SECONDS = 0.05

Embeddings = Float[np.ndarray, "frames width"]


def detection_logits(embedded: Any, positives: Any, negative: Any) -> Any:
    """The logit of eq. 2 with two classes: the squared distance to the negative prototype, less that to a positive.

    Takes NumPy or JAX arrays of [*batch, frames, width], [*batch, ways, width] and [*batch, width], and gives
    [*batch, ways, frames]. The squares are multiplied out, and each frame's own cancels.
    """
    negative = negative[..., None, :]
    cross_term = 2 * (positives - negative) @ embedded.swapaxes(-1, -2)
    prototype_term = (positives**2 - negative**2).sum(axis=-1)
    return cross_term - prototype_term[..., None]


class Finder(LoadedModel[FewShotConfig]):
    family = FAMILY
    config_type = FewShotConfig

    def _network_type(self) -> Callable[..., Any]:
        from n2n_jax.models.few_shot.network import FewShotNetwork

        return FewShotNetwork

    def embed(self, recording: Recording, progress: bool = False) -> "EmbeddedTrack":
        patch_frames = self.config.patch_frames
        input_frames = _CHUNK_FRAMES + patch_frames - 1

        def embed_frames(network: Any, log_mel: Any) -> Any:
            return network.embed_frames(log_mel[None])[0]

        embed = self._compiled("embed", embed_frames, recording.log_mel(0, input_frames))

        def embed_chunk(start: int) -> Embeddings:
            log_mel = recording.log_mel(start - patch_frames // 2, input_frames)
            return embed(log_mel)[: recording.frames - start]

        starts = range(0, recording.frames, _CHUNK_FRAMES)
        chunks = in_threads(embed_chunk, starts)
        track = EmbeddedTrack(recording, self.config)
        for embedded in with_progress(chunks, len(starts), progress):
            track.append(embedded)
        return track


class EmbeddedTrack:
    """The embedding of the patch that is centred on each frame, and the detection of section 2.2 on them."""

    def __init__(self, recording: Recording, config: FewShotConfig):
        self.recording = recording
        self.peak_picking = config.peak_picking
        self.embedded = Spool(config.embedding_width)
        self._sum = np.zeros(config.embedding_width)

    def append(self, embedded: Embeddings) -> None:
        self.embedded.append(embedded)
        self._sum += embedded.sum(axis=0)

    def probabilities(self, example_frames: Sequence[Int[np.ndarray, "shots"]]) -> Float[np.ndarray, "ways frames"]:
        """Each support set makes a positive prototype (eq. 1), and the whole track the negative one."""
        prototypes = np.stack([self._embeddings_at(shots).mean(axis=0) for shots in example_frames])
        frames = self.embedded.length
        by_chunk = []
        for start in range(0, frames, _CHUNK_FRAMES):
            queries = self.embedded.read(start, _CHUNK_FRAMES)
            by_chunk.append(self._likelihoods(queries, prototypes))
        return np.concatenate(by_chunk, axis=1)[:, :frames]

    def snap(self, marks: Sequence[Mark]) -> Int[np.ndarray, "shots"]:
        """The frames of the marked examples.

        A mark can lie nearer to another sound's onset than to its own, or be more exact than the detected onset.
        How well the examples agree with each other decides both.
        """
        shots = np.array([_onset_frame(self.recording, mark) for mark in marks])
        if len(shots) < _FEWEST_EXAMPLES_TO_REALIGN:
            return np.unique(shots)

        marked_frames = np.array([self._marked_frame(mark) for mark in marks])
        prototypes = _leave_one_out_prototypes(self._embeddings_at(shots))
        for index, marked_frame in enumerate(marked_frames):
            shots[index] = self._realign(shots[index], marked_frame, prototypes[index])

        is_near_onset = np.abs(marked_frames - shots) <= _ONSET_ERROR_FRAMES
        as_marked = np.where(is_near_onset, marked_frames, shots)
        return np.unique(max(shots, as_marked, key=self._agreement))

    def find(self, examples: Examples, threshold: float | None = None) -> Detections:
        """The examples are among the hits, with a confidence of 1."""
        picking = self.peak_picking
        if threshold is not None:
            picking = dataclasses.replace(picking, delta=threshold)
        found = {label: self._find_one(marks, picking) for label, marks in examples.items()}
        return Detections.from_labels(found)

    def _find_one(
        self,
        marks: Sequence[Mark],
        picking: PeakPicking,
    ) -> tuple[Float[np.ndarray, "hits"], Float[np.ndarray, "hits"]]:
        """One sound's onsets in seconds, and their confidences."""
        shots = self.snap(marks)
        (probability,) = self.probabilities([shots])
        peaks = Peaks(probability)
        frames = peaks.pick(picking)
        distance_to_example = np.abs(frames[:, None] - shots).min(axis=1)
        frames = frames[distance_to_example > _SAME_HIT_FRAMES]

        exact_frames = np.concatenate([peaks.between_frames(frames), shots])
        seconds = exact_frames / self.recording.spectrogram.frames_per_second
        confidence = np.concatenate([probability[frames], np.ones(len(shots))])
        return seconds, confidence

    def _marked_frame(self, mark: Mark) -> int:
        frame = round(mark.start_seconds * self.recording.spectrogram.frames_per_second)
        return int(np.clip(frame, 0, self.embedded.length - 1))

    def _agreement(self, shots: Int[np.ndarray, "shots"]) -> float:
        """The mean logit that an example gets from the prototype of the others."""
        support = self._embeddings_at(shots)
        logits = detection_logits(support, _leave_one_out_prototypes(support), self._negative_prototype())
        return float(np.diagonal(logits).mean())

    def _realign(self, shot: int, marked_frame: int, prototype: Float[np.ndarray, "width"]) -> int:
        """`shot`, unless a frame near the mark is much more like `prototype`."""
        nearby = marked_frame + np.arange(-_REALIGN_FRAMES, _REALIGN_FRAMES + 1)
        candidates = np.append(shot, nearby).clip(0, self.embedded.length - 1)
        (likelihoods,) = self._likelihoods(self._embeddings_at(candidates), prototype[None])
        if likelihoods.max() > likelihoods[0] + _REALIGN_MARGIN:
            return candidates[likelihoods.argmax()]
        return shot

    def _embeddings_at(self, frames: Int[np.ndarray, "frames"]) -> Embeddings:
        return np.concatenate([self.embedded.read(frame, 1) for frame in frames])

    def _likelihoods(
        self,
        queries: Embeddings,
        positives: Float[np.ndarray, "ways width"],
    ) -> Float[np.ndarray, "ways frames"]:
        """Eq. 2, for each positive prototype against the negative one."""
        logits = detection_logits(queries, positives, self._negative_prototype())
        # The sigmoid, in a form that cannot overflow.
        return 0.5 + np.tanh(logits / 2) / 2

    def _negative_prototype(self) -> Float[np.ndarray, "width"]:
        return (self._sum / self.embedded.length).astype(np.float32)


def _leave_one_out_prototypes(support: Float[np.ndarray, "shots width"]) -> Float[np.ndarray, "shots width"]:
    return (support.sum(axis=0) - support) / (len(support) - 1)


def _onset_frame(recording: Recording, mark: Mark) -> int:
    return snap_to_onset(recording, mark.start_seconds, mark.end_seconds)


def check_examples(examples: Examples, recording: Recording) -> None:
    """Names the first example that lies outside the audio or on silence."""
    silence_frames = round(_SILENCE_SECONDS * recording.spectrogram.frames_per_second)
    for label, marks in examples.items():
        for mark in marks:
            example = f"{mark.where}: the example of '{label}' at {mark.start_seconds:g} s"
            if mark.start_seconds > recording.seconds:
                raise InputError(f"{example} is past the end of the audio, at {recording.seconds:.2f} s")
            if recording.is_silent(_onset_frame(recording, mark), silence_frames):
                raise InputError(f"{example} is on silence")
