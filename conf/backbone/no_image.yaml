_target_: spadapt.experiments.wheat.first_stage.NoImage
name: no_image
