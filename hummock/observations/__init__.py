"""Observations set against a run, whether that is stored or under way."""
