# @package _global_
# A row of the wheat table that sees no photograph and learns no basis.
defaults:
  - wheat
  - override /backbone: no_image
  - override /adapter: control
  - _self_

paper:
  rank: 155
