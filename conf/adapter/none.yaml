_target_: spadapt.experiments.variants.NoAdapter
name: none
