"""One folder a model family. Families never import each other."""
