"""Other people's networks, and importers for their weights."""
