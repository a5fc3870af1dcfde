_target_: spadapt.datasets.synthetic.Synthetic
name: synthetic
n_steps: 1024
n_sites: 512
train_share: ${protocol.split[0]}
