# @package _global_
case: desk
