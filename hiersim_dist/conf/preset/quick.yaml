# @package _global_
# A first look at a book, in a fraction of the time.
paths: 2048
steps: 20
