"""Rates, FX and credit: parameters and closed forms."""
