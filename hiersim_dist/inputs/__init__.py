"""Files to tables of typed columns, and to the market file's quotes."""
