defaults:
  - bce_variance
  - _self_

name: bce_taylor
basis:
  bce_variant: taylor
