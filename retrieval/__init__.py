"""Arrays to arrays: preparation, forward model, inversion and trainers. No database, no input formats."""
