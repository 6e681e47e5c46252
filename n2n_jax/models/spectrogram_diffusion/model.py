"""The synthesis model as the trainer sees it."""

import dataclasses
import time
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array

from n2n_jax.audio.mel_codec import MelCodec, Samples
from n2n_jax.audio.reading import read_mono
from n2n_jax.diffusion import variance_preserving as diffusion
from n2n_jax.diffusion.losses import loud_bins_error
from n2n_jax.diffusion.sampling_options import Sampling
from n2n_jax.errors import InputError
from n2n_jax.layers.blueprint import Weights
from n2n_jax.layers.stack import Context
from n2n_jax.metrics.audio_scores import JUDGED_SECONDS, Judge, Rendition
from n2n_jax.models.base import AudioModel, Batch, Example, Metrics, Objective, Scalar, check_lengths
from n2n_jax.models.spectrogram_diffusion.colour import starting_noise
from n2n_jax.models.spectrogram_diffusion.config import FAMILY, SynthConfig
from n2n_jax.models.spectrogram_diffusion.hearing import HeardContext
from n2n_jax.models.spectrogram_diffusion.network import Frames, SynthNetwork
from n2n_jax.models.spectrogram_diffusion.segments import Score, segment_inputs
from n2n_jax.models.spectrogram_diffusion.synthesizer import Synthesizer
from n2n_jax.models.spectrogram_diffusion.vocoders import Vocoder
from n2n_jax.notes.instruments import in_classes
from n2n_jax.notes.notes import Notes

_VOCODER_BLOCK_FRAMES = 256


@dataclasses.dataclass
class SpectrogramDiffusion(AudioModel):
    config: SynthConfig
    optimizer: optax.GradientTransformation
    judge: Judge
    # For evaluation: an inverter's model folder or an `.onnx` file. By default, Griffin-Lim.
    vocoder: str | None = None
    # For classifier-free guidance.
    condition_dropout: float = 0.1
    # A departure: how often an example is all noise, as at the sampler's first step. Only there does the sound have to
    # come from the context, since any less noise still shows it.
    pure_noise_share: float = 0.0

    family = FAMILY
    adjustable_settings = (
        "sampling.",
        "output_gain",
        "encoder.dropout_rate",
        "decoder.dropout_rate",
        "encoder.rematerialise",
        "decoder.rematerialise",
    )

    def build_network(self, rngs: nnx.Rngs) -> SynthNetwork:
        return SynthNetwork(self.config, rngs)

    def objectives(self) -> Mapping[str, Objective]:
        def trains(name: str) -> bool:
            # The position encodings are random, but fixed.
            return not name.endswith("/positions")

        return {"frames": Objective(self.loss_fn, self.optimizer, trains)}

    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        config = self.config
        if config.note_head:
            check_lengths(lengths, "notes")
        fixed_lengths = {
            "inputs": config.input_tokens,
            "targets": config.target_frames,
            "targets_context": config.context_frames,
        }
        for name, length in fixed_lengths.items():
            if lengths.get(name, 0) != length:
                raise InputError(f"TASK_FEATURE_LENGTHS needs '{name}': {length}, the length of the model's positions")

        bins = config.codec.bins
        voices = jax.ShapeDtypeStruct((lengths.get("notes", 0), 5), np.float32)
        for_bands = {"context_voices": voices, "follows": jax.ShapeDtypeStruct((), np.bool_)} if config.bands else {}
        return for_bands | {
            "tokens": jax.ShapeDtypeStruct((config.input_tokens,), np.int32),
            "voices": voices,
            "context": jax.ShapeDtypeStruct((config.context_frames, bins), np.float32),
            "has_context": jax.ShapeDtypeStruct((config.context_frames,), np.bool_),
            "targets": jax.ShapeDtypeStruct((config.target_frames, bins), np.float32),
            "is_described": jax.ShapeDtypeStruct((config.target_frames,), np.bool_),
        }

    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        """Where the notes are too dense for the tokens, only the frames that the tokens describe are learned from."""
        config = self.config
        frames = config.codec.encode(example["samples"])
        # The window is the context and then the targets. Near a recording's start, only some of the context is real.
        first_real_frame = config.context_frames - example["context_frames"]
        context = frames[first_real_frame : config.context_frames]
        targets = frames[config.context_frames :][: config.target_frames]

        notes = in_classes(Notes.from_columns(example))
        score = Score(notes, config)
        inputs, described_frames = segment_inputs(config, score, 0, context, lengths.get("notes", 0))
        if config.bands:
            context_voices = score.voices(-config.context_frames, config.context_frames, lengths["notes"])
            inputs |= {"context_voices": context_voices.table, "follows": np.array(example.get("follows", True))}
        is_described = np.arange(len(targets)) < described_frames
        return inputs | {"targets": targets, "is_described": is_described}

    def loss_fn(self, network: SynthNetwork, batch: Batch, key: Array, progress: Scalar) -> tuple[Scalar, Metrics]:
        """The diffusion loss of eq. 1, and with a note head that head's own. Or the autoregressive model's loss."""
        encoder_key, decoder_key, guidance_key, time_key, noise_key = jax.random.split(key, 5)
        encoded = network.encode(batch["tokens"], batch["context"], batch["has_context"], encoder_key)
        if self.config.autoregressive:
            return _next_frame_loss(network, batch, encoded, decoder_key), {}

        losses = {}
        clean = batch["targets"]
        estimate = None
        if self.config.note_head:
            scale = self.config.note_head.residual_scale
            estimate = network.note_head(batch["voices"], clean.shape[1])
            losses["note_head"] = _mean_over_frames(loud_bins_error(estimate, clean), batch) / scale
            # The decoder makes what the head leaves out.
            estimate = jax.lax.stop_gradient(estimate)
            clean = (clean - estimate) / scale

        uniform = jax.random.uniform(time_key, (len(clean),))
        noise_time = jnp.minimum(uniform / (1 - self.pure_noise_share), 1)
        noise = starting_noise(noise_key, clean.shape, batch["has_context"], self.config.colour_noise)
        noisy, velocity = diffusion.diffuse(clean, noise, diffusion.cosine_log_snr(noise_time))
        target = velocity if self.config.predicts_velocity else noise

        # Both encoders are hidden from some examples, so that the decoder also learns to do without them.
        is_kept = jax.random.uniform(guidance_key, (len(clean), 1)) >= self.condition_dropout
        encoded = encoded._replace(memory_mask=jnp.where(is_kept, jnp.asarray(encoded.memory_mask), False))
        heard = hear_context(network, batch).only_where(is_kept[:, 0]) if self.config.bands else None
        prediction = network.denoise(noisy, noise_time, encoded, estimate, heard, decoder_key)
        losses["diffusion"] = _mean_over_frames(jnp.abs(prediction - target), batch)
        return losses["diffusion"] + losses.get("note_head", 0), losses

    def predictor(self, weights: Weights) -> Callable[[Example], Rendition]:
        # At the level of the true audio.
        config = dataclasses.replace(self.config, output_gain=1.0)
        synthesizer = Synthesizer(config, weights)
        vocoder = synthesizer.vocoder(self.vocoder)
        codec = config.codec
        rate = codec.sample_rate

        def predict(example: Example) -> Rendition:
            reference = true_audio(example, codec)
            seconds = len(reference) / rate
            notes = in_classes(Notes.from_columns(example)).between(0, seconds)
            audio = synthesizer.synthesize(notes, Sampling(), vocoder, seconds)

            # Audio is made when it is read, so compiling is not timed.
            started = time.perf_counter()
            made = audio.samples
            work_seconds = time.perf_counter() - started

            rows = {
                "": made,
                "ground_truth_encoded/": resynthesize(vocoder, codec, reference),
                "ground_truth_raw/": reference,
            }
            comparisons = {prefix: self.judge(reference, samples, rate, notes) for prefix, samples in rows.items()}
            return Rendition(made, reference, rate, work_seconds, comparisons)

        return predict


def hear_context(network: SynthNetwork, batch: Batch) -> HeardContext:
    """In training, the head's estimate of the context is made anew from the notes."""
    estimate = network.note_head(batch["context_voices"], network.config.context_frames)
    return network.hear(batch["context"], jax.lax.stop_gradient(estimate), batch["has_context"], batch["follows"])


def _next_frame_loss(network: SynthNetwork, batch: Batch, encoded: Context, key: Array) -> Scalar:
    """Section 3.1: the mean squared error of each frame, with teacher forcing."""
    targets = batch["targets"]
    previous = jnp.pad(targets[:, :-1], ((0, 0), (1, 0), (0, 0)))
    prediction = network.decode(previous, None, encoded, None, key)
    return _mean_over_frames((prediction - targets) ** 2, batch)


def _mean_over_frames(errors: Frames, batch: Batch) -> Scalar:
    is_described = batch["is_described"]
    return jnp.sum(errors.mean(axis=-1) * is_described) / is_described.sum()


def true_audio(example: Example, codec: MelCodec) -> Samples:
    samples = read_mono(example["audio"], codec.sample_rate, most_seconds=JUDGED_SECONDS)
    return samples / example["gain"]


def resynthesize(vocoder: Vocoder, codec: MelCodec, samples: Samples) -> Samples:
    """What is left of audio after the spectrogram and the vocoder: the best that any model of frames can do."""
    frames = codec.encode(samples)
    blocks = np.array_split(frames, len(frames) // _VOCODER_BLOCK_FRAMES + 1)
    inverted = np.concatenate(list(vocoder(blocks)))
    return inverted[: len(samples)]
