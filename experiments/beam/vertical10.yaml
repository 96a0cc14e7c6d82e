# @package _global_
n_elements: 10
sensors: vertical
