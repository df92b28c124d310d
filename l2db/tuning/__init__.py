"""Bias corrections that are learned from the archive."""
