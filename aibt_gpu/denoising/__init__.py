"""This package takes a noisy signal through a transform, a fit and exact draws to an estimate with bands."""
