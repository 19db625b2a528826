"""Monte Carlo studies, whose results survive failures."""
