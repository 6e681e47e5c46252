"""Bundled gin files, found by bare name from any folder."""
