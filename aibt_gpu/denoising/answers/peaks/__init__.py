"""The estimate of a signal proposes its peaks and outlines them, and each is measured on every draw."""
