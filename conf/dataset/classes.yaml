_target_: spadapt.datasets.classes.ClassField
name: classes
n_steps: 120
side: 16
