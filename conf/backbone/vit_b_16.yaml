defaults:
  - resnet152
  - _self_

name: vit_b_16
