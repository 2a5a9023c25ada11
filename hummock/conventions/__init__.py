"""What NetCDF and GRIB files mean by their attributes, for both meshes and fields."""
