"""A user's own functions: finding them, reading their code, and sending them to another process."""
