"""Steps around the fit that use what the experiment measured. The stages know nothing of them."""
