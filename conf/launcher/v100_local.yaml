# @package _global_
# One job at a time on this machine's V100, with no Slurm, as the paper was run.
device: cuda
threads: 4
