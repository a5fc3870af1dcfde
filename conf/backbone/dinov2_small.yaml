# Not one of the paper's four. Its weights come from Hugging Face.
defaults:
  - resnet152
  - _self_

name: dinov2_small
stand_in: true
