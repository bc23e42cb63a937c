"""Paths to follow."""

from udaan_jax.references.reference import Reference

__all__ = ["Reference"]
