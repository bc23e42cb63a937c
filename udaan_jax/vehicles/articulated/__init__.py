"""Mechanisms of several bodies."""
