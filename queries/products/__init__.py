"""Soundings as GTS bulletins, EPS native and netCDF."""
