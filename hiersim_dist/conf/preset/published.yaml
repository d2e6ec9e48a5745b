# @package _global_
# The paper's own experiment.
learner: paper
paths: 16384
draws: 256
steps: 100
substeps: 25
default_time: next_date
sequence: random
