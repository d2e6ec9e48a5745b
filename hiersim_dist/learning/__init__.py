"""Backward regression on hierarchical samples. Knows no finance."""
