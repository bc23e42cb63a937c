"""Bodies in a dense fluid: hulls and torpedoes."""
