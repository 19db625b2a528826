"""This package runs work on Ray. Importing it does not import Ray."""
