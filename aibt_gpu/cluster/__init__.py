"""Running on Ray. Importing this package does not import Ray."""
