"""Backends run kernels. All give the same draws, so the choice is one of speed alone."""
