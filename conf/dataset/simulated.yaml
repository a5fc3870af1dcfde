_target_: spadapt.datasets.simulated.SimulatedWeather
name: simulated
n_steps: 1000
n_sites: 187
