# A basis that learns nothing. The penalty outweighs any data, which leaves the smoothest spline
# modes of the sites.
defaults:
  - unreg
  - _self_

name: control
solver: direct
smoothness: 1.0e+30
