"""Piano transcription by roll encoders and a hierarchical language model (Li, Zang and Kong, ICASSP 2025)."""
