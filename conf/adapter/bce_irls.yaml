defaults:
  - bce_variance
  - _self_

name: bce_irls
basis:
  bce_variant: irls
