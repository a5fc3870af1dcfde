# Not one of the paper's four. Its ImageNet weights come with the vision extra.
defaults:
  - resnet152
  - _self_

name: efficientnet_lite0
stand_in: true
