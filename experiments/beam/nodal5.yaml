# @package _global_
n_elements: 5
sensors: nodal
