# For machines that the DOLFINx wheel does not cover. Untested: see docs/installation.md.
name: hummock
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - mpich
  - petsc4py
  - c-compiler
  - cffi
  - cftime
  - cmocean
  - h5py
  - lazy-loader
  - matplotlib-base
  - meshio
  - netcdf4
  - pillow
  - pip
  - pyproj
  - python-gmsh
  - pyvista
  - scipy
  - setuptools
  - shapely
  - tqdm
