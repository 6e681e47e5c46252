"""The Python calls behind the inference commands. `n2n_jax` gives each under its own name."""
