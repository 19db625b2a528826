"""Wavelet filters, the forward transform, and the extension of a signal beyond its ends."""
