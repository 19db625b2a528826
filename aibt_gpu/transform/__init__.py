"""The wavelets' filters, the cosines, and the extension of a signal beyond its ends."""
