"""Market paths and their default draws."""
