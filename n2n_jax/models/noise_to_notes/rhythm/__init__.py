"""Noise-to-Notes' decoder on the beat grid, with no audio: the model behind `generate` and `inpaint`."""
