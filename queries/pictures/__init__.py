"""Maps, profiles and the report."""
