# @package _global_
# One Slurm array task for each job, on one V100. Partition and GPU names differ between clusters.
defaults:
  - override /hydra/launcher: submitit_slurm

threads: 4
gpu_capability: [7, 0]
hydra:
  launcher:
    partition: v100
    gres: gpu:1
    cpus_per_task: ${threads}
    mem_gb: 32
    timeout_min: 120
    array_parallelism: 30
