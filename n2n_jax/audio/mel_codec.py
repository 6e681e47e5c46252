"""Audio to the log-mel frames that a synthesis model makes, and back by phase reconstruction."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from n2n_jax.audio.attacks import without_pre_echo
from n2n_jax.audio.fourier import Spectrum, inverse_stft, stft
from n2n_jax.audio.mel_filters import Filters, tensorflow_filters

Frames = Float[np.ndarray, "frames bins"]
Samples = Float[np.ndarray, "samples *channels"]

GRIFFIN_LIM_ITERATIONS = 40
_MOMENTUM = 0.9
_CONTEXT_FRAMES = 12


@dataclasses.dataclass(frozen=True)
class MelCodec:
    """Frame `i` starts at sample `i * hop_samples`. The defaults are those of spectrogram diffusion."""

    sample_rate: int = 16000
    hop_samples: int = 320
    window_samples: int = 640
    fft_samples: int = 1024
    bins: int = 128
    # The natural logarithms of the magnitudes that become -1 and 1.
    lowest: float = math.log(1e-5)
    highest: float = 4.0

    @property
    def frames_per_second(self) -> float:
        return self.sample_rate / self.hop_samples

    @property
    def centre_seconds(self) -> float:
        """From a frame's start to the middle of its window."""
        return self.window_samples / 2 / self.sample_rate

    @property
    def filters(self) -> Filters:
        return tensorflow_filters(self.sample_rate, self.fft_samples, self.bins, 0.0, self.sample_rate / 2)

    def scale(self, log_mel: Any) -> Any:
        return 2 * (log_mel - self.lowest) / (self.highest - self.lowest) - 1

    def unscale(self, frames: Any) -> Any:
        return self.lowest + (frames + 1) / 2 * (self.highest - self.lowest)

    def encode(self, samples: Samples) -> Frames:
        """From -1 to 1. The end is padded, so that there is a frame for every hop."""
        to_whole_hop = -len(samples) % self.hop_samples
        overlap = self.window_samples - self.hop_samples
        padded = np.pad(samples, (0, to_whole_hop + overlap))
        mel = np.abs(self._stft(padded)) @ self.filters
        mel = np.clip(mel, math.exp(self.lowest), math.exp(self.highest))
        return self.scale(np.log(mel)).astype(np.float32)

    def decode(
        self, blocks: Iterable[Frames], onset_seconds: ArrayLike = (), iterations: int = GRIFFIN_LIM_ITERATIONS
    ) -> Iterator[Samples]:
        """Griffin-Lim on a stream. Each block goes on from the phases of the one before, so the joins are smooth.

        Args:
            onset_seconds: The times, rising, of any sharp attacks. The phases are then kept from sounding them early.
        """
        rng = np.random.default_rng(0)
        settled = np.zeros((0, len(self.filters)), np.complex64)
        # Counted from the start of the piece in hand.
        onsets = np.round(np.multiply(onset_seconds, self.sample_rate)).astype(int)

        def invert(frames: Frames) -> Samples:
            nonlocal settled, onsets
            first, last = np.searchsorted(onsets, [0, len(frames) * self.hop_samples])
            inverse = functools.partial(self._inverse, onsets=onsets[first:last])
            spectrum = self._griffin_lim(frames, settled, inverse, iterations, rng)
            settled = spectrum[-2 * _CONTEXT_FRAMES : -_CONTEXT_FRAMES]
            onsets = onsets[first:] - (len(frames) - 2 * _CONTEXT_FRAMES) * self.hop_samples
            return inverse(spectrum)

        return decode_with_context(blocks, invert, self.hop_samples, _CONTEXT_FRAMES)

    def _griffin_lim(
        self,
        frames: Frames,
        settled: Spectrum,
        inverse: Callable[[Spectrum], Samples],
        iterations: int,
        rng: np.random.Generator,
    ) -> Spectrum:
        """Fast Griffin-Lim, from random phases. The first frames stay at `settled`.

        Only each band's total is imposed, which leaves the partials inside a band free to find their places.
        """
        mel = np.exp(self.unscale(frames)) - math.exp(self.lowest)
        # A column for each frame, as SciPy's sparse products want.
        bands = np.maximum(mel, 0).T.astype(np.float32, order="C")
        gathering, spreading = self._sparse_filters

        def impose_magnitudes(spectrum: Spectrum) -> Spectrum:
            band_gains = bands / (gathering @ np.abs(spectrum).T + 1e-9)
            spectrum *= (spreading @ band_gains).T
            spectrum[: len(settled)] = settled
            return spectrum

        phase_turns = rng.random((len(mel), len(self.filters)), np.float32)
        spectrum = impose_magnitudes(np.exp(2j * np.pi * phase_turns))
        previous = np.zeros_like(spectrum)
        for _ in range(iterations):
            consistent = self._stft(inverse(spectrum))
            spectrum = impose_magnitudes(consistent + _MOMENTUM * (consistent - previous))
            previous = consistent
        return spectrum

    @functools.cached_property
    def _sparse_filters(self) -> tuple[Any, Any]:
        """The filters, and what gives each FFT bin a weighted mean of the gains of the bands that it is in.

        Dense products would wake BLAS's threads, which then take the cores from the sampler.
        """
        import scipy.sparse

        total_weight = np.maximum(self.filters.sum(axis=1, keepdims=True), 1)
        return scipy.sparse.csr_array(self.filters.T), scipy.sparse.csr_array(self.filters / total_weight)

    def _stft(self, samples: Samples) -> Spectrum:
        return stft(samples, self.window_samples, self.hop_samples, self.fft_samples)

    def _inverse(self, spectrum: Spectrum, onsets: Int[np.ndarray, "onsets"]) -> Samples:
        samples = inverse_stft(spectrum, self.window_samples, self.hop_samples)
        return without_pre_echo(samples, onsets, self.window_samples) if len(onsets) else samples


def decode_with_context(
    blocks: Iterable[Frames], invert: Callable[[Frames], Samples], hop_samples: int, context_frames: int
) -> Iterator[Samples]:
    """Inverts a stream in pieces, each with `context_frames` on both sides whose samples are thrown away."""
    pending = None
    done_frames = 0
    for block in blocks:
        pending = block if pending is None else np.concatenate([pending, block])
        if len(pending) >= 4 * context_frames:
            ready_frames = len(pending) - context_frames
            yield invert(pending)[done_frames * hop_samples : ready_frames * hop_samples]
            pending = pending[-2 * context_frames :]
            done_frames = context_frames
    if pending is not None:
        yield invert(pending)[done_frames * hop_samples : len(pending) * hop_samples]
