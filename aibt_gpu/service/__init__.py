"""The HTTP service, on Ray Serve and FastAPI."""
