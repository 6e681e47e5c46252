"""Importing this registers every task and mixture with seqio."""

from n2n_jax.tasks import beat_tasks, drum_tasks, few_shot_tasks, piano_tasks, rhythm_tasks, synth_tasks

drum_tasks.register()
rhythm_tasks.register()
few_shot_tasks.register()
piano_tasks.register()
synth_tasks.register()
beat_tasks.register()
