# @package _global_
mac_weight: 10
evaluation:
  refine: false  # the other objectives' runs find the limit
