"""What training hides: the paper's complete and partial dropout (section 3), with known steps in place of audio."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from n2n_jax.models.noise_to_notes.rhythm.inputs import LEFT_OUT, Condition

_GAPS = 4
_SHORTEST_GAP_STEPS = 4
_LONGEST_GAP_STEPS = 24
# The least that is known of a part to be continued: a bar of 2/4.
_FEWEST_KNOWN_STEPS = 8


@dataclasses.dataclass(frozen=True)
class Masking:
    # The shares of examples in which no step is known, and only the first steps. The rest have gaps.
    complete: float = 0.25
    continuation: float = 0.3
    # Of the examples with gaps, those whose ends are unknown too, as in a part shorter than the window.
    short_part: float = 0.4
    # How often each input is left out. The style and the fills are more often unknown where there are gaps.
    no_tempo: float = 0.1
    no_meter: float = 0.05
    no_style: float = 0.15
    no_fills: float = 0.2
    no_labels_with_gaps: float = 0.8

    def hide(self, condition: Condition, key: Array) -> tuple[Condition, Bool[Array, "batch steps"]]:
        """The condition with some steps unknown and some inputs left out; and which of those steps are in gaps."""
        batch, steps = condition.is_known.shape
        kind_key, gap_key, extent_key, input_key = jax.random.split(key, 4)
        kind_draw, short_draw, prefix_share = jax.random.uniform(kind_key, (3, batch, 1))
        has_gaps = kind_draw > self.complete + self.continuation
        is_continued = ~has_gaps & (kind_draw > self.complete)

        prefix_steps = _FEWEST_KNOWN_STEPS + prefix_share * (0.75 * steps - _FEWEST_KNOWN_STEPS)
        in_prefix = jnp.arange(steps) < prefix_steps
        in_part = (short_draw > self.short_part) | _spans(extent_key, (batch, 1), 0.3 * steps, steps, steps)
        in_gap = has_gaps & in_part & _spans(gap_key, (batch, _GAPS), _SHORTEST_GAP_STEPS, _LONGEST_GAP_STEPS, steps)
        is_known = (is_continued & in_prefix) | (has_gaps & in_part & ~in_gap)

        tempo_draw, meter_draw, style_draw, fill_draw, label_draw = jax.random.uniform(input_key, (5, batch, 1))
        lacks_labels = has_gaps & (label_draw < self.no_labels_with_gaps)
        lacks_meter = meter_draw < self.no_meter
        lacks_style = lacks_labels | (style_draw < self.no_style)
        hidden = condition._replace(
            is_known=is_known,
            since_bar=jnp.where(lacks_meter, LEFT_OUT, condition.since_bar),
            until_bar=jnp.where(lacks_meter, LEFT_OUT, condition.until_bar),
            fill=jnp.where(lacks_labels | lacks_meter | (fill_draw < self.no_fills), LEFT_OUT, condition.fill),
            style=jnp.where(lacks_style[:, 0], LEFT_OUT, condition.style),
            bpm=jnp.where(tempo_draw[:, 0] < self.no_tempo, LEFT_OUT, condition.bpm),
        )
        return hidden, in_gap


def _spans(
    key: Array, batch_and_count: tuple[int, int], shortest: float, longest: float, steps: int
) -> Bool[Array, "batch steps"]:
    """Which steps lie in any of an example's random spans, whose lengths are log-uniform."""
    length_share, start_share = jax.random.uniform(key, (2, *batch_and_count, 1))
    length = shortest * (longest / shortest) ** length_share
    offset = jnp.arange(steps) - start_share * (steps - length)
    return jnp.any((offset >= 0) & (offset < length), axis=1)
