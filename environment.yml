# DOLFINx from conda-forge, for a Mac, an ARM machine or a cluster:
#   conda env create -f environment.yml
#   conda activate dfn-fenicsx
#   python scripts/install_beside_dolfinx.py
name: dfn-fenicsx
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  # The rest of what has compiled code. The script takes what is left from PyPI.
  - matplotlib-base>=3.9
  - numpy>=2
  - pydantic>=2.6
  - python-gmsh>=4.13
  - pyyaml
  - scipy>=1.13
  - pip
