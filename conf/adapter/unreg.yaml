# The paper's adapter with no penalty.
_target_: spadapt.experiments.variants.AdapterVariant
name: unreg
planar: true
fine_scale: false
solver: admm
smoothness: 0.0
sparsity: 0.0
rank: ${paper.rank}
family: ${paper.family}
schedule: ${paper.schedule}
trend: ${paper.trend}
basis: ${paper.basis}
