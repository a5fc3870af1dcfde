# The library's defaults, with longitude and latitude on the sphere and the data's site features.
_target_: spadapt.experiments.variants.AdapterVariant
name: full
rank: auto
smoothness: auto
sparsity: auto
n_trials: null
family: ${paper.family}
solver: auto
fine_scale: true
