defaults:
  - reg
  - _self_

name: reg_covfrob
search:
  criterion: covfrob
