"""Break-the-Beat (Cui et al., 2026): drum MIDI played in the sound of a reference recording."""
