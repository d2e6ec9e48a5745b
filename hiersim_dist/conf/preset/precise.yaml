# @package _global_
# More paths and views for a smaller error, and a validation that can resolve it.
paths: 49152
views: 14
twin:
  inner: 1024
