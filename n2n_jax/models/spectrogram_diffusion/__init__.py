"""Multi-instrument synthesis by spectrogram diffusion (Hawthorne et al., ISMIR 2022)."""
