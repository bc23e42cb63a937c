"""Bodies in orbit: reaction wheels and the gravity gradient."""
