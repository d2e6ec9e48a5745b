"""Twin and nested Monte Carlo estimates of a learner's error."""
