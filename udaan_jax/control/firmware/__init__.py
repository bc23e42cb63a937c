"""The control laws of real autopilots, under their own parameters' names."""
