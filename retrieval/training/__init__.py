"""Trainers for everything that the retrieval loads from a coefficient file."""
