"""Denoising what was read from a file, and reporting it. The command and the service share this work."""
