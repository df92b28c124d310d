"""Writing input and results to the archive, and reading them back."""
