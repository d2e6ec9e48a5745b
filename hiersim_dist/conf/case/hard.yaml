# @package _global_
case: hard
