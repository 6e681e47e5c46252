"""Noise-to-Notes: drum transcription by diffusion (Yeung et al., arXiv 2509.21739)."""
