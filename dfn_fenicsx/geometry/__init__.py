"""Meshes with named regions and tabs, divided among ranks by whole columns."""

from dfn_fenicsx.geometry.domain import Domain
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.geometry.shapes import Collectors, Geometry, Pouch, Section, Tab, build_domain

__all__ = [
    "Collectors",
    "Domain",
    "Geometry",
    "Pouch",
    "Resolution",
    "Section",
    "Tab",
    "build_domain",
]
