"""The statistical model: the lattice, its shifts, the prior and the random streams."""
