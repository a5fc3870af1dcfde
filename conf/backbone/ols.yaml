_target_: spadapt.backbones.ols.Ols
name: ols
