"""The tasks and mixtures of multi-instrument synthesis."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import seqio

from n2n_jax.metrics.audio_scores import Comparison, Rendition, audio_scores
from n2n_jax.tasks.preprocessors.synthesis_windows import synthesis_windows
from n2n_jax.tasks.registration import add_task

_PAPERS_DATASETS = ("maestro", "slakh_subsets", "cerberus4", "guitarset", "musicnet", "urmp")
# Each dataset is drawn in proportion to its size to the power 0.3.
_TEMPERATURE = 10 / 3


class Judged(NamedTuple):
    """A rendition without its audio, which is too large to keep for a whole split."""

    comparisons: Mapping[str, Comparison]
    audio_seconds: float
    compute_seconds: float


def register() -> None:
    for dataset in (*_PAPERS_DATASETS, "rendered_songs"):
        add_task(f"synth_{dataset}", dataset, synthesis_windows, judged, [synthesis_metrics])
    recoloured = functools.partial(synthesis_windows, augments=True)
    add_task("synth_rendered_sounds", "rendered_sounds", recoloured, judged, [synthesis_metrics])
    rate = functools.partial(seqio.mixing_rate_num_examples, temperature=_TEMPERATURE)
    paper_tasks = [f"synth_{dataset}" for dataset in _PAPERS_DATASETS]
    seqio.MixtureRegistry.add("synth_multitrack", paper_tasks, default_rate=rate)


def judged(output: Rendition | None, example: Mapping[str, Any], is_target: bool) -> Judged | None:
    """The seqio postprocessor. Targets are None, since a rendition has already been compared with the true audio."""
    if output is None:
        return None
    audio_seconds = len(output.samples) / output.sample_rate
    return Judged(output.comparisons, audio_seconds, output.compute_seconds)


def synthesis_metrics(targets: Sequence[None], predictions: Sequence[Judged]) -> dict[str, float]:
    scores = {}
    for prefix in predictions[0].comparisons:
        comparisons = [prediction.comparisons[prefix] for prediction in predictions]
        for name, value in audio_scores(comparisons).items():
            scores[prefix + name] = value

    audio_seconds = sum(prediction.audio_seconds for prediction in predictions)
    compute_seconds = sum(prediction.compute_seconds for prediction in predictions)
    scores["realtime_factor"] = audio_seconds / compute_seconds
    scores["examples"] = len(predictions)
    return scores
