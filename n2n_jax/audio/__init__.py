"""Reading audio, and turning it into spectrogram windows."""
