# @package _global_
defaults:
  - override /objective: calibrated
  - override /encoder: scalable
