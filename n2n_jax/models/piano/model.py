"""The piano model as the trainer sees it: a roll encoder alone, or with its language model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jaxtyping import Array, Float, Int

from n2n_jax.errors import InputError, warn
from n2n_jax.layers.blueprint import Weights, check_weights
from n2n_jax.layers.stack import Context
from n2n_jax.models.base import (
    BaseModel,
    Batch,
    Example,
    Metrics,
    Objective,
    Scalar,
    Summaries,
    check_lengths,
    masked_mean,
)
from n2n_jax.models.piano import histories, tables, tokens
from n2n_jax.models.piano.config import FAMILY, MOST_TICKS, TICK_SAMPLES, PianoConfig
from n2n_jax.models.piano.guides import Guide, make_guides, snap_to_peaks
from n2n_jax.models.piano.network import Decoder, PianoNetwork
from n2n_jax.models.piano.transcriber import PianoTranscriber
from n2n_jax.notes.io.formats import to_records
from n2n_jax.notes.notes import Notes
from n2n_jax.notes.pedal import PedalledNotes
from n2n_jax.notes.piano_roll import HELD, KEYS, OFFSET, ONSET, PEDAL_DOWN, SOUNDING, VELOCITY
from n2n_jax.store import folders
from n2n_jax.transcription.transcriber import Transcriber

_PICTURED_FRAMES = 3000
# The notes matter most. The pedal's error is many times a key's, since it is down for much more of the time.
_SOUNDING_WEIGHT = 0.3
_PEDAL_WEIGHT = 0.07


@dataclasses.dataclass
class Piano(BaseModel):
    config: PianoConfig
    optimizer: optax.GradientTransformation
    # With a language model: a piano model whose encoder it starts from, or "random".
    encoder_weights: str | None = None
    freezes_encoder: bool = False
    # Of these terms of the roll's loss.
    held_weight: float = 1.0
    velocity_weight: float = 1.0
    # Departures for guided decoders. See `histories.py`.
    reads_rolls_history: bool = False
    levels_velocities: bool = False

    family = FAMILY
    adjustable_settings = (
        "roll.",
        "pedal.",
        "window_ticks",
        "default_decoder",
        "follows_tuning",
        "language_model.max_tokens",
        "language_model.decodes_by_mass",
    )

    def build_network(self, rngs: nnx.Rngs) -> PianoNetwork:
        return PianoNetwork(self.config, rngs)

    def objectives(self) -> Mapping[str, Objective]:
        """Fig. 1's two stages: (a) the roll encoder alone, and (b) with its language model."""
        if self.config.language_model is None:
            return {"roll": Objective(self.roll_loss, self.optimizer)}

        def trains(name: str) -> bool:
            return not (self.freezes_encoder and name.startswith("encoder/"))

        return {"tokens": Objective(self.token_loss, self.optimizer, trains)}

    def for_stored_config(self, config: PianoConfig | None) -> "Piano":
        """An HPPNet keeps the order of pooling and instance norm that it was trained with."""
        if config is None and self.config.language_model and self.encoder_weights not in (None, "random"):
            config = folders.read_config(self._encoder_folder(), FAMILY, PianoConfig)
        wanted = self.config.hppnet
        stored = config and config.hppnet
        if not wanted or not stored or stored.pools_before_norm == wanted.pools_before_norm:
            return self
        warn(f"these weights were trained with pools_before_norm={stored.pools_before_norm}, so that is kept")
        hppnet = dataclasses.replace(wanted, pools_before_norm=stored.pools_before_norm)
        return dataclasses.replace(self, config=dataclasses.replace(self.config, hppnet=hppnet))

    def usable_part(self, config: PianoConfig) -> PianoConfig:
        """The first stage can go on from a whole model's encoder."""
        return config if self.config.language_model else dataclasses.replace(config, language_model=None)

    def pretrained_weights(self) -> Weights:
        if self.config.language_model is None or self.encoder_weights == "random":
            return {}
        if self.encoder_weights is None:
            raise InputError(self._how_to_get_an_encoder())

        folder = self._encoder_folder()
        stored_config = folders.read_config(folder, FAMILY, PianoConfig)
        for name in ("crnn", "hppnet", "relative_level", "ends_at_releases"):
            stored = getattr(stored_config, name)
            needed = getattr(self.config, name)
            if stored != needed:
                raise InputError(f"{folder}: its {name} is {stored}, not {needed}")

        weights = _of_encoder(folders.read_weights(folder))
        if not self.config.hears_pedal:
            # Kong's pedal model stands beside the note model, which is all that the decoders read.
            weights = {name: array for name, array in weights.items() if not name.startswith("encoder/pedal/")}
        check_weights(weights, _of_encoder(self.blueprint.shapes), str(folder))
        return weights

    def _encoder_folder(self) -> Path:
        def fits(folder: Path) -> bool:
            return folders.read_config(folder, FAMILY, PianoConfig).hppnet == self.config.hppnet

        return folders.find_fitting_model(str(self.encoder_weights), fits)

    def _how_to_get_an_encoder(self) -> str:
        encoder = "crnn" if self.config.crnn else "hppnet"
        advice = f"Train piano_{encoder}_roll.gin and `n2n export` it"
        if self.config.crnn:
            advice += ", or run `n2n import-weights kong CHECKPOINT.pth -o encoder`"
        return f"this model starts from a trained encoder. {advice}; then pass --gin.ENCODER_WEIGHTS=encoder"

    def feature_shapes(self, lengths: Mapping[str, int]) -> dict[str, jax.ShapeDtypeStruct]:
        language_model = self.config.language_model
        needed_lengths = ["inputs", "targets"] if language_model else ["inputs"]
        check_lengths(lengths, *needed_lengths)
        ticks = lengths["inputs"]
        if language_model and ticks > MOST_TICKS:
            raise InputError(f"the time tokens reach {MOST_TICKS} ticks, so 'inputs' cannot be {ticks}")

        silence = np.zeros(ticks * TICK_SAMPLES, np.float32)
        frames, bins = self.config.features(silence, 0).shape
        shapes = {"inputs": jax.ShapeDtypeStruct((frames, bins), np.float32)}
        if language_model is None:
            shapes["roll"] = jax.ShapeDtypeStruct((frames, KEYS, self.config.roll_channels), np.float32)
            if self.config.hears_pedal:
                shapes["knows_pedal"] = jax.ShapeDtypeStruct((), np.bool_)
        else:
            capacity = language_model.capacity(lengths["targets"])
            shapes["table"] = jax.ShapeDtypeStruct((capacity, 4), np.int32)
            shapes["is_complete"] = jax.ShapeDtypeStruct((), np.bool_)
        return shapes

    def convert_features(self, example: Example, lengths: Mapping[str, int]) -> dict[str, np.ndarray]:
        config = self.config
        inputs = config.features(example["samples"], example["loudness_db"])
        notes = PedalledNotes.from_columns(example)
        if config.language_model is None and config.hears_pedal:
            roll = config.roll.encode_pedalled(notes, len(inputs), config.frames_per_second, config.ends_at_releases)
            return {"inputs": inputs, "roll": roll, "knows_pedal": np.array(example["knows_pedal"])}
        if config.language_model is None:
            roll = config.roll.encode(notes, len(inputs), config.frames_per_second)
            return {"inputs": inputs, "roll": roll}

        ticks = config.ticks_between(len(inputs))
        capacity = config.language_model.capacity(lengths["targets"])
        table, is_complete = tables.to_table(notes.keys() if config.ends_at_releases else notes, ticks, capacity)
        return {"inputs": inputs, "table": table, "is_complete": np.array(is_complete)}

    def roll_loss(self, network: PianoNetwork, batch: Batch, key: Array, progress: Scalar) -> tuple[Scalar, Metrics]:
        """Binary cross-entropy (eq. 1) on each of the roll's channels. Velocity counts only at onsets."""
        logits, _ = network.encoder(batch["inputs"], key)
        roll = batch["roll"]
        is_onset = roll[..., ONSET]
        cross_entropy = optax.sigmoid_binary_cross_entropy(logits, roll)

        onset_error = cross_entropy[..., ONSET]
        velocity_error = cross_entropy[..., VELOCITY]
        if self.config.hppnet:
            # HPPNet counts a missed onset twice, and takes the squared error of velocity.
            onset_error -= is_onset * jax.nn.log_sigmoid(logits[..., ONSET])
            velocity = jax.nn.sigmoid(logits[..., VELOCITY])
            velocity_error = (velocity - roll[..., VELOCITY]) ** 2

        losses = {
            "onset": onset_error.mean(),
            "held": self.held_weight * cross_entropy[..., HELD].mean(),
            "offset": cross_entropy[..., OFFSET].mean(),
            "velocity": self.velocity_weight * masked_mean(velocity_error, is_onset),
        }
        if self.config.hears_pedal:
            knows_pedal = batch["knows_pedal"][:, None, None]
            losses["sounding"] = _SOUNDING_WEIGHT * jnp.mean(knows_pedal * cross_entropy[..., SOUNDING])
            losses["pedal"] = _PEDAL_WEIGHT * jnp.mean(knows_pedal * cross_entropy[:, :, 0, PEDAL_DOWN:])
        return functools.reduce(jnp.add, losses.values()), losses

    def token_loss(self, network: PianoNetwork, batch: Batch, key: Array, progress: Scalar) -> tuple[Scalar, Metrics]:
        """The negative log-likelihood (eq. 3) of each task's tokens, summed over the tasks."""
        encoder_key = None if self.freezes_encoder else key
        roll_logits, features = network.encoder(batch["inputs"], encoder_key)

        table = batch["table"]
        ticks = None
        guide = make_guides(roll_logits, self.config)
        if guide is not None:
            # The guides score only well-formed tokens.
            ticks = self.config.ticks_between(roll_logits.shape[1])
        if guide is not None and not guide.is_spread:
            table = jax.vmap(snap_to_peaks)(table, guide)
        if guide is not None and self.levels_velocities:
            guide = jax.vmap(histories.at_the_true_level)(guide, table)
        # What the decoders read of the earlier notes.
        history = table
        if guide is not None and self.reads_rolls_history:
            history = jax.vmap(histories.as_the_roll_has_it)(table, guide)

        losses = {}
        for task in network.tasks:
            to_sequence = jax.vmap(functools.partial(tokens.to_sequence, task))
            read = to_sequence(history, batch["is_complete"])
            true = to_sequence(table, batch["is_complete"])
            predictions = teacher_forced(network.decoder_of(task), task, features, read, history, guide, ticks, true)
            losses[task.name] = _negative_log_likelihood(predictions, table)
        return functools.reduce(jnp.add, losses.values()), losses

    def predictor(self, weights: Weights) -> Callable[[Example], Notes]:
        transcriber = Transcriber(PianoTranscriber(self.config, weights))

        def predict(example: Example) -> Notes:
            recording = transcriber.load_audio(example["audio"])
            return transcriber.transcribe(recording.amplified(1 / example["gain"]))

        return predict

    def to_json(self, prediction: Notes) -> list[dict[str, Any]]:
        return to_records(prediction)

    def summarise(self, example: Example, prediction: Notes) -> Summaries:
        from n2n_jax.audio.recording import Recording
        from n2n_jax.audio.spectrogram import PITCHED_SPECTROGRAM
        from n2n_jax.plotting import draw_notes, to_pixels

        recording = Recording.read(example["audio"], PITCHED_SPECTROGRAM)
        figure = draw_notes(recording, prediction, Notes.from_columns(example), _PICTURED_FRAMES)
        return Summaries(images={"notes": to_pixels(figure)})


def _of_encoder(weights: Weights) -> Weights:
    return {name: array for name, array in weights.items() if name.startswith("encoder/")}


class ColumnPrediction(NamedTuple):
    """A decoder's logits for one column of every row, and the tokens that the sequence has there."""

    column: int
    logits: Float[Array, "batch notes vocabulary"]
    targets: Int[Array, "batch notes"]


def teacher_forced(
    decoder: Decoder,
    task: tokens.Task,
    features: Float[Array, "batch frames features"],
    sequence: Int[Array, "batch tokens"],
    table: tokens.Tables,
    guide: Guide | None,
    ticks: int | None,
    target_sequence: Int[Array, "batch tokens"] | None = None,
) -> list[ColumnPrediction]:
    """One for each column that the task predicts. By default the targets are the `sequence` that is read."""
    target_sequence = sequence if target_sequence is None else target_sequence
    tokens_per_note = len(task.columns)
    rows = jnp.arange(table.shape[1])
    by_place = []
    for place, column in enumerate(task.columns):
        column_tokens = sequence[:, tokens.PREFIX_TOKENS + place : -1 : tokens_per_note]
        by_place.append(decoder.embed(column_tokens, column, table, rows, guide))
    prefix = decoder.embedding(sequence[:, : tokens.PREFIX_TOKENS])
    notes = jax.lax.collapse(jnp.stack(by_place, axis=2), 1, 3)
    # The last note's last token, and the end token, come before nothing that is predicted.
    embedded = jnp.concatenate([prefix, notes[:, :-1]], axis=1)
    hidden = decoder.stack(embedded, Context(memory=decoder.memory(features)))

    predictions = []
    for place in range(task.given, tokens_per_note):
        column = task.columns[place]
        first_position = tokens.PREFIX_TOKENS + place
        targets = target_sequence[:, first_position:-1:tokens_per_note]
        hidden_before = hidden[:, first_position - 1 :: tokens_per_note]
        logits = decoder.logits(hidden_before, column, table, rows, guide, ticks)
        predictions.append(ColumnPrediction(column, logits, targets))
    return predictions


def _negative_log_likelihood(predictions: list[ColumnPrediction], table: tokens.Tables) -> Scalar:
    total = jnp.zeros(())
    count = jnp.zeros(())
    for column, logits, targets in predictions:
        # Only an onset's place can end the sequence.
        is_counted = (targets != tokens.PAD) & ((targets != tokens.END) | (column == tables.ONSET))
        # Nothing in the window tells how hard a note was struck before it.
        is_counted &= table[..., tables.ONSET] != tables.SUSTAIN if column == tables.VELOCITY else True
        cross_entropy = optax.softmax_cross_entropy_with_integer_labels(logits, targets)
        total += jnp.sum(is_counted * cross_entropy)
        count += is_counted.sum()
    return total / jnp.maximum(count, 1)
