# A processor-only environment from conda-forge: `conda env create -f environment.yml`.
name: spadapt
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.14
  - pytorch-cpu
  - nomkl  # OpenBLAS is far smaller than MKL
  - matplotlib-base
  - netcdf4
  - numpy
  - pandas
  - pyarrow
  - scikit-learn
  - scipy
  - xarray
  - pip
  # spadapt itself, with whatever else pyproject.toml asks for.
  - pip: [.]
