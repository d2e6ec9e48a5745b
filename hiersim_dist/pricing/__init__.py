"""Trades to netted flows to the mark-to-market cube."""
