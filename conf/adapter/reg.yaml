# The paper's adapter with both penalties tuned on the validation period.
defaults:
  - unreg
  - _self_

name: reg
smoothness: auto
sparsity: auto
n_trials: ${paper.n_trials}
search:
  criterion: rmse
  penalty_range: ${paper.search.penalty_range}
