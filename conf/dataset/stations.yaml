_target_: spadapt.datasets.stations.Stations
name: stations
path: ???
columns:  # those left empty are detected
  value: null
  site: null
  time: null
  coords: []
  features: []
  classes: []
  covariates: []
  baseline: null
  lonlat: null
options: {}  # other arguments of spadapt.read, as in +dataset.options.step=1h
title: null  # null: the file's name
credit: ""
units: null
n_steps: 1000
n_sites: 187
