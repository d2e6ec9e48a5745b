"""What the metrics are regressed on, made backward in time from a block of training paths."""
