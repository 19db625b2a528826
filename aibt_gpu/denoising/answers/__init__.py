"""This package answers questions about a result, from its draws, which are made again as they are needed."""
