"""Few-shot drum transcription (Wang et al., ISMIR 2020): a prototypical network finds a sound from examples."""
