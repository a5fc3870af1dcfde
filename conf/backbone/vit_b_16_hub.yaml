# Stands in for vit_b_16: the same architecture with Google's weights, from Hugging Face.
defaults:
  - resnet152
  - _self_

name: vit_b_16_hub
stand_in: true
