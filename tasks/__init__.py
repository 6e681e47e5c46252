"""TFDS builders and seqio tasks. Importing `n2n_jax.tasks.mixtures` registers them all."""
