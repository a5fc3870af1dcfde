# The rows of the basis-target ablation share one pair of penalties: the middle of the wheat
# experiment's search range, on its log scale.
defaults:
  - unreg
  - _self_

name: bce_variance
family: bernoulli
smoothness: 0.1
sparsity: 0.1
basis:
  bce_variant: variance
