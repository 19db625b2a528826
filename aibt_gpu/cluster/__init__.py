"""Running work on Ray. Importing the package does not import Ray."""
