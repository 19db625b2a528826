"""This package is the HTTP service, on FastAPI and Ray."""
