"""Scores of estimated notes against reference notes."""
