# A stand-in for Weather2K that is long enough to have seasons. `make data` builds it.
defaults:
  - stations
  - _self_

name: noaa
path: ${oc.env:SPADAPT_DATA,data}/stations/noaa_tmax.csv.gz
title: NOAA daily maximum temperature
credit: NOAA, by way of the R package STRbook (Wikle, Zammit-Mangion and Cressie)
units: °C
