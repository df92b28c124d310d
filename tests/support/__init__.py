"""What several test modules share: makers of files and data, and ways to run l2db."""
