"""ORE's portfolio and netting files."""
