"""Files to a validated, frozen Market and Book."""
