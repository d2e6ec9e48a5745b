# @package _global_
# Every GPU of the Ray cluster that this machine belongs to, and every one that its autoscaler may add.
address: auto
device: cuda
workers: all
wait: 900
