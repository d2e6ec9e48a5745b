"""A module a metric. None loads torch until a worker calls it."""
