"""This package denoises what was read from a file, and reports it. The command and the service share it."""
