"""Sensitivities and contributions. docs/risk.md gives the methods."""
