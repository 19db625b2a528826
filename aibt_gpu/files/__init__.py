"""This package reads the files that users have."""
