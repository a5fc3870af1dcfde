# The settings under which our numbers answer the paper's. They are written out apart from conf/,
# so that a run gets no verdict whether it was changed by an override or by an edit.

adapter:
  planar: true
  fine_scale: false
  solver: admm
  family: gaussian
  n_trials: 50
  schedule:
    {rho: 5, batch_size: 128, max_iterations: 3000, min_iterations: 100, tolerance: 1.0e-4,
     basis_every: 5, freeze_after: 100}
  trend: {hidden: [64], learning_rate: 1.0e-3, warmup_epochs: 5}
  basis: {bce_variant: variance, shrinkage: 0, variance_share: 0.9}
  search: {criterion: rmse, penalty_range: [1.0e-4, 1.0e+8]}

rows:
  unreg: {smoothness: 0, sparsity: 0}
  reg: &reg {smoothness: auto, sparsity: auto}
  reg_covfrob: {<<: *reg, search.criterion: covfrob}
  reg_sv: {<<: *reg, search.criterion: sv}
  bce_variance: &bce {smoothness: 0.1, sparsity: 0.1}
  bce_taylor: {<<: *bce, basis.bce_variant: taylor}
  bce_irls: {<<: *bce, basis.bce_variant: irls}

backbones:
  ols: {}
  stdk:
    {hidden: [256, 256, 128], dropout: 0.1, learning_rate: 1.0e-3, weight_decay: 1.0e-4,
     batch_size: 512, max_epochs: 350, patience: 30, time: steps}
  resnet152: &head {epochs: 10, batch_size: 32, learning_rate: 1.0e-3, bfloat16: false}
  convnext_tiny: *head
  vit_b_16: *head
  sam_vit_h: *head

experiments:
  synthetic:
    backbones: [ols]
    dataset: &synthetic {name: synthetic, n_steps: 1024, n_sites: 512, train_share: 0.7}
    protocol: {split: [0.7, 0.15, 0.15], held_out_share: 0}
    adapter:
      rank: 1
      n_trials: 20
      schedule: {rho: 1, batch_size: 64, min_iterations: 20, freeze_after: 200}
      trend: {learning_rate: 1.0e-2}
  synthetic_path:
    backbones: [ols]
    dataset: *synthetic
    protocol: {split: [0.7, 0.15, 0.15], penalty_range: [1.0e-6, 1.0e+6], n_penalties: 13}
    adapter: {rank: 1}
  kaust:
    backbones: [stdk]
    dataset: {name: kaust, n_sites: 1000}
    protocol: {split: [0.1, 0.1, 0.8], held_out_share: 0}
    adapter: {rank: 46}
  weather2k_holdout:
    backbones: [stdk]
    dataset: &weather {name: weather2k, n_steps: 1000, n_sites: 187}
    protocol: {split: [0.1, 0.1, 0.8], held_out_share: 0.2}
    adapter: {rank: 13}
  weather2k_10_10_80:
    backbones: [stdk]
    dataset: *weather
    protocol: {split: [0.1, 0.1, 0.8], held_out_share: 0}
    adapter: {rank: 14}
  weather2k_80_10_10:
    backbones: [stdk]
    dataset: *weather
    protocol: {split: [0.8, 0.1, 0.1], held_out_share: 0}
    adapter: {rank: 14}
  wheat:
    backbones: &encoders [resnet152, convnext_tiny, vit_b_16, sam_vit_h]
    dataset: {name: gwhd, n_images: null}
    protocol: {split: [0.7, 0.15, 0.15]}
    adapter:
      family: bernoulli
      rank: variance
      n_trials: 30
      schedule: {batch_size: 32, min_iterations: 50, max_iterations: 200}
      search: {penalty_range: [1.0e-4, 1.0e+2]}
  wheat_ablation:
    backbones: [resnet152]
    dataset: {name: gwhd, n_images: 500}
    protocol: {split: [0.7, 0.15, 0.15]}
    adapter:
      family: bernoulli
      rank: 16
      schedule: {batch_size: 64, min_iterations: 80, max_iterations: 200, freeze_after: 80}
  wheat_parameters:
    backbones: *encoders
    protocol:
      ranks: {resnet152: 153, convnext_tiny: 155, vit_b_16: 155, sam_vit_h: 155}
    adapter: {family: bernoulli}
