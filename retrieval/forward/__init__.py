"""The fast radiative transfer model."""
