"""Guided decoders on true targets, reading a roll that was drawn from known notes."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.special
from flax import nnx

from n2n_jax import Notes
from n2n_jax.audio.constant_q import ConstantQ
from n2n_jax.layers.transformer_config import StackConfig
from n2n_jax.models.piano import histories, note_context, tables, tokens
from n2n_jax.models.piano.config import HppNetConfig, LanguageModelConfig, PianoConfig
from n2n_jax.models.piano.decoding import _scores_by_mass, decode_tables
from n2n_jax.models.piano.guides import make_guides
from n2n_jax.models.piano.model import Piano, teacher_forced
from n2n_jax.models.piano.offset_scorer import OffsetScorer, moment_features

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_compiles")]

TICKS = 200
CONFIG = PianoConfig(
    hppnet=HppNetConfig(ConstantQ(bins_per_semitone=1), 1, (1, 1), 2, 4, 1, (), 2, shared_trunk=True),
    language_model=LanguageModelConfig(StackConfig(1, 16, 2, 16), max_tokens=537, roll_guides=True, true_targets=True),
)
# A note held from before, a spread chord, a key struck three times quickly, and a note that outlasts the window.
NOTES = Notes.from_pitched(
    [-1, 0.2, 0.21, 0.2, 0.22, 0.8, 0.9, 1.0, 1.5],
    [0.4, 0.6, 0.6, 0.7, 0.6, 0.86, 0.96, 1.2, 9],
    [30, 72, 48, 60, 64, 80, 80, 80, 55],
    [64, 90, 50, 60, 70, 40, 45, 50, 100],
)
ROLL = CONFIG.roll.encode(NOTES, TICKS // 2 + 1, 50)[None]
LOGITS = scipy.special.logit(ROLL.clip(1e-4, 1 - 1e-3))
FEATURES = ROLL.reshape(1, ROLL.shape[1], -1)


@pytest.fixture(scope="module")
def network():
    return Piano(CONFIG, optax.sgd(0)).build_network(nnx.Rngs(0))


@nnx.jit
def decode_and_read_back(network):
    table = decode_tables(network, CONFIG, LOGITS, FEATURES)[:, :16]
    guide = make_guides(LOGITS, CONFIG)
    agreements = []
    for task in network.tasks:
        sequence = tokens.to_sequence(task, table[0], True)[None]
        for _, logits, chosen in teacher_forced(
            network.decoder_of(task), task, FEATURES, sequence, table, guide, TICKS
        ):
            agreements.append((logits.argmax(axis=-1) == chosen) | (table[..., tables.PITCH] == tables.ABSENT))
    return table[0], jnp.array(agreements)


def test_before_any_training_each_of_the_rolls_notes_comes_out_once(network):
    found = tables.from_table(np.asarray(decode_and_read_back(network)[0]), TICKS)
    true, found = (notes[np.lexsort((notes.onset_seconds, notes.pitch))].columns() for notes in (NOTES, found))
    by_pitch = [np.argsort(columns["pitch"], kind="stable") for columns in (true, found)]
    true, found = ({name: x[order] for name, x in c.items()} for c, order in zip((true, found), by_pitch, strict=True))
    assert found["pitch"].tolist() == true["pitch"].tolist()
    np.testing.assert_allclose(found["onset_seconds"][1:], true["onset_seconds"][1:], atol=0.021)
    np.testing.assert_allclose(found["offset_seconds"], true["offset_seconds"].clip(0, 2.01), atol=0.021)
    np.testing.assert_allclose(found["velocity"][1:], true["velocity"][1:], atol=1)


def test_training_sees_nothing_that_decoding_does_not(network):
    """With every weight in use, a fact that looked ahead would make the two choose differently."""
    graph, weights = nnx.split(network)
    rng = np.random.default_rng(0)
    shaken = jax.tree.map(lambda array: array + rng.normal(0, 0.15, array.shape).astype(np.float32), weights)
    table, agreements = decode_and_read_back(nnx.merge(graph, shaken))
    assert (table[:, tables.PITCH] != tables.ABSENT).sum() >= 5
    assert agreements.all()


def guide_and_table():
    guide = jax.tree.map(lambda array: array[0], make_guides(LOGITS, CONFIG))
    table, _ = tables.to_table(NOTES, TICKS, 12)
    return guide, jnp.array(table)


def test_the_history_that_training_reads_owes_nothing_to_the_true_offsets_and_velocities():
    guide, table = guide_and_table()
    mislabelled = table.at[:9, tables.OFFSET].set(199).at[:9, tables.VELOCITY].set(5)
    history = histories.as_the_roll_has_it(mislabelled, guide)
    np.testing.assert_allclose(history[1:], table[1:], atol=2)
    np.testing.assert_array_equal(history[9:], tables.ABSENT)


def test_levelling_takes_away_most_of_the_rolls_mean_error_in_velocity():
    guide, table = guide_and_table()
    levelled = histories.at_the_true_level(guide, table.at[:9, tables.VELOCITY].add(11))
    change = 128 * np.asarray(levelled.roll - guide.roll)
    # Eight notes are struck in the window, and three without error are counted beside them.
    np.testing.assert_allclose(change[..., 3], 8, atol=0.1)
    assert not change[..., :3].any()


def test_a_note_is_told_how_much_stronger_the_rest_of_its_chord_is():
    guide, table = guide_and_table()
    lowest_of_chord = 3
    counts, excesses = note_context._velocities_around(table, lowest_of_chord, guide).reshape(2, 4, 5)
    above, below = 0, 1
    np.testing.assert_allclose(np.expm1(2 * counts[0, [above, below]]), [3, 0], atol=0.1)
    assert excesses[0, above] * 128 / 12 == pytest.approx((60 + 70 + 90 - 3 * 50) / 3.1, abs=0.5)


def test_the_offset_scorer_learns_where_notes_end_when_the_roll_is_always_early():
    guide, table = guide_and_table()
    rows = jnp.array([1, 2, 3, 4, 7])
    moments = jax.vmap(moment_features, (None, 0, None))(table, rows, guide)[None]
    late_offsets = tokens.FIRST_TOKEN[tables.OFFSET] + table[rows, tables.OFFSET] + 6
    graph, weights = nnx.split(OffsetScorer(1, nnx.Rngs(0)))
    optimizer = optax.adam(1e-2)

    def logits(weights):
        return nnx.merge(graph, weights)(moments, jnp.zeros((1, len(rows), 1)), TICKS)[0]

    def loss_of_first_notes(weights):
        return optax.softmax_cross_entropy_with_integer_labels(logits(weights), late_offsets)[:-1].mean()

    def step(carry, _):
        weights, state = carry
        updates, state = optimizer.update(jax.grad(loss_of_first_notes)(weights), state)
        return (optax.apply_updates(weights, updates), state), None

    (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), length=100)
    np.testing.assert_allclose(logits(weights).argmax(axis=-1), late_offsets, atol=2)


def test_decoding_by_mass_prefers_a_broad_hump_to_a_higher_spike():
    probability = np.zeros(tokens.VOCABULARY_SIZE)
    first = tokens.FIRST_TOKEN[tables.OFFSET]
    probability[first + 20] = 0.3
    probability[first + 58 : first + 65] = [0.05, 0.1, 0.12, 0.16, 0.12, 0.1, 0.05]
    logits = jnp.log(probability)[None]
    assert logits.argmax() - first == 20
    assert abs(_scores_by_mass(logits, tables.OFFSET, jnp.array([10])).argmax() - first - 61) <= 2


@pytest.mark.parametrize(("end_chance", "ends"), [(0.4, False), (0.6, True)])
def test_the_end_token_must_be_likelier_than_a_next_note_near_its_likeliest_tick(end_chance, ends):
    probability = np.zeros(tokens.VOCABULARY_SIZE)
    likeliest_onset = tokens.FIRST_TOKEN[tables.ONSET] + 50
    probability[likeliest_onset - 1 : likeliest_onset + 2] = (1 - end_chance) * np.array([0.3, 0.4, 0.3])
    probability[tokens.END] = end_chance
    chosen = _scores_by_mass(jnp.log(probability)[None], tables.ONSET, jnp.array([0])).argmax()
    assert chosen == (tokens.END if ends else likeliest_onset)


def test_a_chance_that_is_spread_over_the_whole_window_gives_no_note():
    probability = np.zeros(tokens.VOCABULARY_SIZE)
    probability[tokens.FIRST_TOKEN[tables.ONSET] :][:800] = 0.001
    probability[tokens.END] = 0.2
    assert _scores_by_mass(jnp.log(probability)[None], tables.ONSET, jnp.array([0])).argmax() == tokens.END
