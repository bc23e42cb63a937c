"""Vehicles that carry a load on cables."""
