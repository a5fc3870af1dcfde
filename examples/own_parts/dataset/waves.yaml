_target_: mine.Waves
name: waves
n_steps: 200
n_sites: 30
