defaults:
  - _self_
  - dataset: simulated
  - backbone: stdk
  - adapter: full
  - launcher: null
  - experiment: demo
  - override hydra/job_logging: stdout

name: ???  # the experiment's name in its records
seed: 1
device: auto
threads: 1  # for each job
output: runs  # records go to <output>/records, and logs to <output>/logs
force: false  # true: run finished jobs again, and train their first stages again
gpu_capability: null  # of the cards that a launcher asks for; torch must have code for them
protocol: ???

# What the paper's rows share. These are its Weather2K settings; an experiment changes what differs.
paper:
  rank: variance
  n_trials: 50
  family: gaussian
  temporal: false  # for adapter=full: the paper's tables take each step alone
  schedule:
    rho: 5.0
    batch_size: 128
    max_iterations: 3000
    min_iterations: 100
    tolerance: 1.0e-4
    basis_every: 5
    freeze_after: 100
  trend:
    hidden: [64]
    learning_rate: 1.0e-3
    warmup_epochs: 5
  basis:
    bce_variant: variance
    shrinkage: 0.0
    variance_share: 0.9
  search:
    penalty_range: [1.0e-4, 1.0e+8]
    storage: null  # an SQLite file or a database URL that gets every row's trials

hydra:
  callbacks:
    preflight:
      _target_: spadapt.experiments.preflight.Preflight
      fetch_only: false
    progress:
      _target_: spadapt.experiments.progress.Progress
  job:
    name: spadapt-run
  # The record holds the resolved config, so Hydra's own copies are not needed.
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs/sweeps/${now:%Y-%m-%d_%H-%M-%S_%f}  # two sweeps may start in one second
    subdir: .
