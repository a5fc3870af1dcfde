# The numbers printed in "Spatial Adapter: Structured Spatial Decomposition and Closed-Form
# Covariance for Frozen Predictors", in the units it prints. Only results/README.md reads them.
#
# columns: our column key -> the relative distance within which a number counts as reproduced,
#          {absolute: distance}, or null where the number depends on the hardware.
# rows:    our row key -> the paper's row title, then its values in the order of the columns;
#          null where the paper has none.
# first_stage: the row that the others' gains are taken over. ordered: whether order counts, as
#          it does wherever there is a first stage.

temporal_results:
  title: Synthetic benchmark
  first_stage: none
  columns: {rmse: 0.005, mae: 0.005, r2_per_site: {absolute: 0.05}, covfrob: 0.05}
  rows:
    none: [OLS, 5.723, 4.566, 97.810, 1.752]
    unreg: [Adapter (unreg.), 5.717, 4.561, 97.814, 1.747]
    reg: [Adapter (reg.), 5.711, 4.557, 97.819, 1.726]

synthetic-path:
  title: Synthetic covariance recovery (one seed in the paper, our median)
  first_stage: Sample
  columns: {covfrob: 0.1}
  rows:
    Sample: [OLS residuals, 0.847]
    Oracle optimum: [Adapter at the best λ, 0.018]

ablation_val:
  title: KAUST, by tuning criterion
  first_stage: none
  columns: {rmse: 0.1, covfrob: 0.1, sv_score: 0.1}
  rows:
    none: [STDK, 1.043, 0.995, 0.466]
    reg: [Tuned on RMSE, 0.465, 0.382, 0.038]
    reg_covfrob: [Tuned on CovFrob, 0.465, 0.382, 0.037]
    reg_sv: [Tuned on SV score, 0.465, 0.382, 0.037]

weather2k_holdout:
  title: Weather2K, held-out stations
  first_stage: none
  columns: {rmse: 0.1}
  rows:
    none: [STDK, 7.667]
    unreg: [Adapter (unreg.), 2.705]
    reg: [Adapter (reg.), 2.664]

weather2k:
  title: Weather2K, by time split
  first_stage: none
  columns: {rmse: 0.1, mae: 0.1, r2_per_site: 0.1, covfrob: 0.1}
  rows:
    80-10-10 none: ["80/10/10, STDK", 4.547, 3.487, -64.04, 0.749]
    80-10-10 unreg: ["80/10/10, adapter (unreg.)", 2.026, 1.550, 63.58, 0.276]
    80-10-10 reg: ["80/10/10, adapter (reg.)", 1.899, 1.450, 67.99, 0.248]
    10-10-80 none: ["10/10/80, STDK", 7.667, 6.239, -211.75, 0.992]
    10-10-80 unreg: ["10/10/80, adapter (unreg.)", 2.679, 2.056, 56.71, 0.223]
    10-10-80 reg: ["10/10/80, adapter (reg.)", 2.634, 2.022, 58.11, 0.220]

image:
  title: Wheat heads
  first_stage: none
  columns: {accuracy: {absolute: 1}, auc: {absolute: 0.01}, f1: {absolute: 0.01}}
  rows:
    resnet152/none: [ResNet-152, 78.134, 0.86735, 0.800]
    resnet152/unreg: [ResNet-152 + adapter (unreg.), 96.164, 0.99367, 0.966]
    resnet152/reg: [ResNet-152 + adapter (reg.), 99.472, 0.99986, 0.995]
    convnext_tiny/none: [ConvNeXt-T, 81.089, 0.89166, 0.825]
    convnext_tiny/unreg: [ConvNeXt-T + adapter (unreg.), 96.865, 0.99571, 0.973]
    convnext_tiny/reg: [ConvNeXt-T + adapter (reg.), 99.481, 0.99987, 0.995]
    vit_b_16/none: [ViT-B/16, 82.623, 0.90408, 0.840]
    vit_b_16/unreg: [ViT-B/16 + adapter (unreg.), 97.337, 0.99682, 0.977]
    vit_b_16/reg: [ViT-B/16 + adapter (reg.), 99.584, 0.99991, 0.996]
    sam_vit_h/none: [SAM ViT-H, 78.866, 0.87533, 0.811]
    sam_vit_h/unreg: [SAM ViT-H + adapter (unreg.), 95.762, 0.99231, 0.963]
    sam_vit_h/reg: [SAM ViT-H + adapter (reg.), 99.684, 0.99994, 0.997]

wheat-param-efficiency:
  title: Wheat heads, parameter counts
  # The paper rounds to 10 parameters, and the backbones to 0.01 million.
  columns:
    backbone: {absolute: 0.005}
    head: {absolute: 5}
    trend: {absolute: 5}
    basis: {absolute: 5}
    ratio: {absolute: 0.0005}
  rows:
    resnet152: [ResNet-152, 58.14, 557570, 131200, 39170, 0.290]
    convnext_tiny: [ConvNeXt-T, 27.82, 229890, 49280, 39680, 0.317]
    vit_b_16: [ViT-B/16, 86.57, 229890, 49280, 39680, 0.102]
    sam_vit_h: [SAM ViT-H, 637.00, 98820, 16510, 39680, 0.009]

bce-ablation-primary:
  title: Bernoulli basis targets
  ordered: true
  columns: {accuracy: {absolute: 1}, mpiw: 0.1, ece: 0.1, cp: 0.1, ms_per_sweep: null}
  rows:
    variance: [Variance only, 79.30, 0.7197, 0.1668, 82.93, 37.3]
    taylor: [Full Taylor, 80.15, 0.7455, 0.1592, 86.60, 37.3]
    irls: [IRLS, 76.71, 0.6529, 0.1901, 74.36, 37.8]

bce-ablation-diag:
  title: Bernoulli basis targets, diagnostics
  columns: {off_basis_max: 0.1, off_basis_share: 0.1, basis_steps: 0}
  rows:
    variance: [Variance only, 42.96, 0.7663, 16]
    taylor: [Full Taylor, 41.79, 0.7600, 16]
    irls: [IRLS, 41.69, 0.8012, 16]

rank-selection:
  title: Rank selection
  # The paper calls its last column the thresholding rule's rank; it fits the entropy rank.
  # Its KAUST row fits all 100 steps, and cannot come from the ten training steps.
  columns: {variance_rank: 0.1, entropy_rank: 0.1, all_variance_rank: 0.1, all_entropy_rank: 0.1}
  rows:
    kaust: [KAUST, null, null, 46, 43.2]
    weather2k_80_10_10: [Weather2K 80/10/10, 14, 6.5]
    weather2k_10_10_80: [Weather2K 10/10/80, 14, 6.5]
    weather2k_holdout: [Weather2K held out, 13, 6.2]
    resnet152/wheat: ["Wheat, ResNet-152", 153, 128.0]
    convnext_tiny/wheat: ["Wheat, ConvNeXt-T", 155, 132.8]
    vit_b_16/wheat: ["Wheat, ViT-B/16", 155, 133.7]
    sam_vit_h/wheat: ["Wheat, SAM ViT-H", 155, 131.0]

compute-walltime:
  title: Median seconds a seed (the paper's on a V100)
  columns: {total: null}
  rows:
    synthetic: [Synthetic, 12.8]
    kaust: [KAUST, 150]
    weather2k_holdout: [Weather2K held out, 126]
    weather2k_10_10_80: [Weather2K 10/10/80, 144]
    weather2k_80_10_10: [Weather2K 80/10/10, 4356]
    resnet152/wheat: ["Wheat, ResNet-152", 846]
    convnext_tiny/wheat: ["Wheat, ConvNeXt-T", 498]
    vit_b_16/wheat: ["Wheat, ViT-B/16", 492]
    sam_vit_h/wheat: ["Wheat, SAM ViT-H", 396]
