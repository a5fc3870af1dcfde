# The closest stand-in for Weather2K: the same country, variable and cadence. `make data` builds it.
defaults:
  - stations
  - _self_

name: china
path: ${oc.env:SPADAPT_DATA,data}/stations/china_t2m.csv.gz
columns:
  value: temperature
  features: [elevation]
title: ISD-Lite 3-hourly air temperature in China
credit: NOAA NCEI, Integrated Surface Database (ISD-Lite)
units: °C
