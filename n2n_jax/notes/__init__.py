"""Notes, their files, drum vocabularies, rolls and tempo."""
