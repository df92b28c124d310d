"""From scan lines to checked, collocated and flagged radiances."""
