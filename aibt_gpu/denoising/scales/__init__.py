"""Data on their own scale: logarithms, angles, bounds and detection limits."""
