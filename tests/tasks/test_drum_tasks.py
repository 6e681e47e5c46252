import pytest
import seqio

from n2n_jax import Notes
from n2n_jax.tasks import mixtures  # noqa: F401 (registers the tasks)

# A kick, a snare, a tom, a hi-hat, a crash, a ride and a bell, a second apart.
PLAYED = Notes.from_hits(range(7), [36, 38, 47, 42, 49, 51, 53], 100)
# The tom is heard as a snare, and the bell as a ride.
HEARD = PLAYED.replace(pitch=[36, 38, 38, 42, 49, 51, 51])


@pytest.mark.parametrize(
    ("task", "prefix", "by_drum"),
    [
        ("egmd", "paper/f1/", {"kick": 1, "snare": 2 / 3, "tom": 0, "hi-hat": 1, "crash": 1, "ride": 2 / 3, "bell": 0}),
        ("mdb", "f1/", {"kick": 1, "snare": 2 / 3, "tom": 0, "hi-hat": 1, "cymbal": 1}),
        ("idmt", "paper/f1/", {"kick": 1, "snare": 1, "hi-hat": 1}),
    ],
)
def test_evaluation_gives_f_by_drum_as_in_the_papers_fig_3(task, prefix, by_drum):
    scores = {}
    for metric in seqio.get_mixture_or_task(task).predict_metric_fns:
        scores |= metric([PLAYED], [HEARD])
    found = {name.removeprefix(prefix): value for name, value in scores.items() if name.startswith(prefix)}
    assert found == pytest.approx(by_drum)
