# @package _global_
case: call
