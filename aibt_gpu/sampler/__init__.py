"""This package makes exact posterior draws by coupling from the past."""
