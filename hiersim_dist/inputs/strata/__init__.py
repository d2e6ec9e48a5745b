"""Strata's trade CSV."""
