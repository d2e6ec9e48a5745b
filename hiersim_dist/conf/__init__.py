"""Hydra groups and the example cases."""
