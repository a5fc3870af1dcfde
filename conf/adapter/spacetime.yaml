# The library's defaults in full: a prediction also uses the steps before and after its own.
defaults:
  - full
  - _self_

name: spacetime
temporal: auto
