"""Exact posterior draws, by coupling from the past."""
