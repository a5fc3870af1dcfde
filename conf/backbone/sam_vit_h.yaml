defaults:
  - resnet152
  - _self_

name: sam_vit_h
