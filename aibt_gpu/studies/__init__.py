"""Monte Carlo studies: signals, methods, and results that survive failures."""
