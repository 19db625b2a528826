"""The statistical model: lattice, prior, random streams, and the arrays that describe them to a backend."""
