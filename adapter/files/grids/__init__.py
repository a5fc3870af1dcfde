"""Labelled arrays, such as NetCDF grids and station series, in and out."""
