"""The signal models. `family` says what each must offer, and `catalogue` lists them."""
