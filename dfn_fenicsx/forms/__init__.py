"""The language in which submodels are written. It knows no chemistry."""
