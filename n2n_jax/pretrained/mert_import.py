"""MERT's published weights, under transformers' tensor names, to ours."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from n2n_jax.errors import InputError, did_you_mean
from n2n_jax.pretrained.mert import KERNELS, STRIDES, MertConfig

# Variants of HuBERT's config that MERT-v1 does not use.
_REQUIRED_SETTINGS = {
    "feat_extract_norm": "group",
    "conv_bias": False,
    "conv_kernel": list(KERNELS),
    "conv_stride": list(STRIDES),
    "hidden_act": "gelu",
    "feat_proj_layer_norm": True,
    "feature_extractor_cqt": False,
    "deepnorm": False,
    "conv_pos_batch_norm": False,
}
_BLOCK_LAYERS = {
    "attention/query": "attention.q_proj",
    "attention/key": "attention.k_proj",
    "attention/value": "attention.v_proj",
    "attention/output": "attention.out_proj",
    "attention_norm": "layer_norm",
    "feed_forward/expand": "feed_forward.intermediate_dense",
    "feed_forward/contract": "feed_forward.output_dense",
    "feed_forward_norm": "final_layer_norm",
}


def convert_config(settings: Mapping[str, Any], source: str) -> MertConfig:
    for name, required in _REQUIRED_SETTINGS.items():
        if settings.get(name, required) != required:
            raise InputError(f"{source}: {name} is {settings[name]!r}, but MERT-v1 has {required!r}")
    try:
        return MertConfig(
            width=settings["hidden_size"],
            heads=settings["num_attention_heads"],
            feed_forward_width=settings["intermediate_size"],
            pre_norm=settings["do_stable_layer_norm"],
            layers=settings["num_hidden_layers"],
            conv_channels=settings["conv_dim"][0],
            position_kernel=settings["num_conv_pos_embeddings"],
            position_groups=settings["num_conv_pos_embedding_groups"],
        )
    except KeyError as error:
        raise InputError(f"{source}: is not a MERT model; its config has no {error}") from error


def convert_weights(tensors: Mapping[str, np.ndarray], config: MertConfig, source: str) -> dict[str, np.ndarray]:
    """Heads for other tasks, and the mask embedding, are left behind."""
    tensors = {_plain_name(name): tensor for name, tensor in tensors.items()}

    def take(name: str) -> np.ndarray:
        if name not in tensors:
            raise InputError(f"{source}: the tensor '{name}' is missing.{did_you_mean(name, tensors)}")
        # PyTorch orders a kernel's axes the other way round.
        return tensors[name].astype(np.float32).T

    weights = {f"conv_kernels/{i}": take(f"feature_extractor.conv_layers.{i}.conv.weight") for i in range(len(KERNELS))}
    weights["conv_norm_scale"] = take("feature_extractor.conv_layers.0.layer_norm.weight")
    weights["conv_norm_bias"] = take("feature_extractor.conv_layers.0.layer_norm.bias")
    gain, direction = (take(f"encoder.pos_conv_embed.conv.weight_{part}") for part in "gv")
    weights["position_kernel"] = gain * direction / np.sqrt(np.sum(direction**2, axis=(1, 2), keepdims=True))
    weights["position_bias"] = take("encoder.pos_conv_embed.conv.bias")
    layers = {"projection_norm": "feature_projection.layer_norm", "projection": "feature_projection.projection"}
    if not config.pre_norm:
        layers["input_norm"] = "encoder.layer_norm"
    for block in range(config.layers):
        layers |= {
            f"blocks/{block}/{ours}": f"encoder.layers.{block}.{theirs}" for ours, theirs in _BLOCK_LAYERS.items()
        }
    for ours, theirs in layers.items():
        weights[f"{ours}/{'scale' if ours.endswith('norm') else 'kernel'}"] = take(f"{theirs}.weight")
        weights[f"{ours}/bias"] = take(f"{theirs}.bias")
    return weights


def _plain_name(name: str) -> str:
    name = re.sub(r"^(wav2vec2|hubert|mert)\.", "", name)
    return name.replace("parametrizations.weight.original0", "weight_g").replace(
        "parametrizations.weight.original1", "weight_v"
    )
