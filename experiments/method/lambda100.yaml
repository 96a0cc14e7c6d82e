# @package _global_
mac_weight: 100
evaluation:
  refine: false  # the other objectives' runs find the limit
