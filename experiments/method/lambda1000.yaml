# @package _global_
mac_weight: 1000
evaluation:
  refine: false  # the other objectives' runs find the limit
