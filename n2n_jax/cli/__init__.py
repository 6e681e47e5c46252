"""The `n2n` and `t5x` commands: arguments and messages only."""
