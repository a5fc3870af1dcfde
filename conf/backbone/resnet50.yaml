# Stands in for ResNet-152: timm's a1_in1k weights, from Hugging Face.
defaults:
  - resnet152
  - _self_

name: resnet50
stand_in: true
