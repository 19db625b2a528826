"""The HTTP service, on FastAPI and Ray."""
