# @package _global_
defaults:
  - weather2k_holdout
  - override /dataset: simulated
