"""First guesses, and the priors that go with them."""
