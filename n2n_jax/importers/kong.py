"""`n2n import-weights kong`: the published high-resolution piano checkpoint."""

import functools

from n2n_jax.importers.importing import Imported
from n2n_jax.importers.sources import Source
from n2n_jax.importers.tensors import Tensors
from n2n_jax.models.piano.config import FAMILY, CrnnConfig, PianoConfig
from n2n_jax.models.piano.network import PianoNetwork

_TOWERS = {
    "onset": "reg_onset_model",
    "held": "frame_model",
    "offset": "reg_offset_model",
    "velocity": "velocity_model",
}
_PEDAL_TOWERS = {
    "down": "reg_pedal_frame_model",
    "press": "reg_pedal_onset_model",
    "lift": "reg_pedal_offset_model",
}
_BLOCKS = 4


def convert(source: Source) -> Imported:
    """The note model, whose offsets include the pedal, and the pedal model if the checkpoint has one."""
    tensors = Tensors(source.tensors(), source.name, prefixes=("model.", "note_model."))
    has_pedal = "pedal_model.bn0.weight" in tensors
    config = PianoConfig(crnn=_read_sizes(tensors), hears_pedal=has_pedal)
    tensors.batch_norm("encoder/input_norm", "bn0")
    for ours, theirs in _TOWERS.items():
        _convert_tower(tensors, f"encoder/{ours}", theirs)
    _convert_readout(tensors, "encoder/onset_refiner", "reg_onset_", layers=1)
    _convert_readout(tensors, "encoder/held_refiner", "frame_", layers=1)
    if has_pedal:
        tensors.batch_norm("encoder/pedal/input_norm", "pedal_model.bn0")
        for ours, theirs in _PEDAL_TOWERS.items():
            _convert_tower(tensors, f"encoder/pedal/{ours}", f"pedal_model.{theirs}")
    build = functools.partial(PianoNetwork, config)
    return Imported(FAMILY, config, tensors.converted, build, "Kong et al.'s piano CRNN")


def _read_sizes(tensors: Tensors) -> CrnnConfig:
    kernels = [tensors.get(f"frame_model.conv_block{block + 1}.conv1.weight") for block in range(_BLOCKS)]
    return CrnnConfig(
        channels=tuple(len(kernel) for kernel in kernels),
        hidden_width=len(tensors.get("frame_model.fc5.weight")),
        recurrent_width=tensors.get("frame_gru.weight_hh_l0").shape[1],
    )


def _convert_tower(tensors: Tensors, ours: str, theirs: str) -> None:
    for index in range(2 * _BLOCKS):
        block, place = divmod(index, 2)
        their_block = f"{theirs}.conv_block{block + 1}"
        tensors.layer(f"{ours}/convolutions/{index}", f"{their_block}.conv{place + 1}")
        tensors.batch_norm(f"{ours}/norms/{index}", f"{their_block}.bn{place + 1}")
    tensors.layer(f"{ours}/hidden", f"{theirs}.fc5")
    tensors.batch_norm(f"{ours}/hidden_norm", f"{theirs}.bn5")
    _convert_readout(tensors, f"{ours}/readout", f"{theirs}.", layers=2)


def _convert_readout(tensors: Tensors, ours: str, prefix: str, layers: int) -> None:
    tensors.layer(f"{ours}/output", f"{prefix}fc")
    for layer in range(layers):
        _convert_gru(tensors, f"{ours}/grus/{layer}/forward", f"{prefix}gru", f"l{layer}")
        _convert_gru(tensors, f"{ours}/grus/{layer}/backward", f"{prefix}gru", f"l{layer}_reverse")


def _convert_gru(tensors: Tensors, ours: str, theirs: str, suffix: str) -> None:
    """One direction of one layer, which PyTorch tells apart by a `suffix`."""
    for part, letters in (("input", "ih"), ("hidden", "hh")):
        tensors.converted[f"{ours}/{part}/kernel"] = tensors.get(f"{theirs}.weight_{letters}_{suffix}").T
        tensors.converted[f"{ours}/{part}/bias"] = tensors.get(f"{theirs}.bias_{letters}_{suffix}")
