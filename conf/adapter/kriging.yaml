_target_: spadapt.experiments.variants.KrigingRival
name: kriging
