"""Runs a user's Problem on the same workers, backward loop and validation as the XVA."""
