defaults:
  - resnet152
  - _self_

name: convnext_tiny
