# @package _global_
defaults:
  - override /dataset: null
  - override /backbone: resnet152
  - override /adapter: unreg

name: wheat_parameters
dataset:
  _target_: spadapt.experiments.wheat.parameters.RandomLabels
  name: random_labels
protocol:
  _target_: spadapt.experiments.wheat.parameters.ParameterCountProtocol
  ranks:
    {resnet152: 153, convnext_tiny: 155, vit_b_16: 155, sam_vit_h: 155,
     resnet50: 153, vit_b_16_hub: 155, dinov2_small: 155, efficientnet_lite0: 155}
paper:
  family: bernoulli
