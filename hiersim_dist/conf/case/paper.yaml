# @package _global_
case: paper
