"""Files to arrays: readers, the instrument catalogue and acceptance checks. No database."""
