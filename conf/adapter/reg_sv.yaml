defaults:
  - reg
  - _self_

name: reg_sv
search:
  criterion: sv
