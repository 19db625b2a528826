"""What builds the manual: its gallery, and its site."""
