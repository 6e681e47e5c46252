"""Schedules, objectives and samplers. Knows nothing of music."""
