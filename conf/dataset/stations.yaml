_target_: spadapt.datasets.stations.Stations
name: stations
path: ???
columns:  # those left empty are detected
  value: null
  site: null
  time: null
  coords: []
  features: []
title: null  # null: the file's name
credit: ""
units: null
n_steps: 1000
n_sites: 187
