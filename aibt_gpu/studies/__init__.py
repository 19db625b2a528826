"""This package runs Monte Carlo studies, whose results survive failures."""
