"""A user's own functions: finding them, noticing a change in them, and sending them to workers."""
