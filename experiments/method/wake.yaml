# @package _global_
defaults:
  - override /objective: wake
  - override /encoder: scalable
