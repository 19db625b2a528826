"""Finding a user's own functions, reading their code, and sending them to another process."""
