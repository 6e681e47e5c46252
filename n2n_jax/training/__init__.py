"""The trainer behind `t5x train`, `eval` and `infer`."""
