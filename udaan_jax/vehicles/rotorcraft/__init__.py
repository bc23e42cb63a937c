"""Rigid airframes and the rotors that lift them."""
