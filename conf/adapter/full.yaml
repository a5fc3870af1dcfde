# The library's defaults, with longitude and latitude on the sphere and the data's site features.
# It takes each step alone, as the rows beside it do, except in the forecast experiments.
_target_: spadapt.experiments.variants.AdapterVariant
name: full
rank: auto
smoothness: auto
sparsity: auto
n_trials: null
family: ${paper.family}
solver: auto
fine_scale: true
temporal: ${paper.temporal}
