"""Denoising what was read from a file, and reporting it: the work that the command and the service share."""
