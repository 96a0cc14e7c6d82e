# @package _global_
defaults:
  - calibrated  # for its network and its schedule

objective:
  _target_: my_parts.Anchored
  weight: 10.0
