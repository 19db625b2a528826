"""This package finds a user's own functions, reads their code, and sends them to another process."""
