"""Figures, playback and reports."""
