"""Noise that the experiment measured: in a blank, or in how repeated trials differ. Nothing is searched."""
