"""Measurements, run as `./run bench NAME`. Nothing here passes or fails."""
