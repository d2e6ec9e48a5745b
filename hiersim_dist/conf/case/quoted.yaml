# @package _global_
case: quoted
