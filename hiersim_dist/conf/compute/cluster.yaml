# @package _global_
# Every GPU of the Ray cluster that this machine belongs to; an autoscaler gets time to start nodes.
address: auto
device: cuda
wait: 900
