"""Meshes with named regions and tabs, divided among ranks by whole columns."""

from dfn_fenicsx.geometry.building import build_domain
from dfn_fenicsx.geometry.casing import Casing
from dfn_fenicsx.geometry.domain import Domain
from dfn_fenicsx.geometry.resolution import Resolution
from dfn_fenicsx.geometry.shapes import (
    Collectors,
    FlatRoll,
    Geometry,
    JellyRoll,
    MeshFile,
    Pouch,
    Section,
    Stack,
    Tab,
)

__all__ = [
    "Casing",
    "Collectors",
    "Domain",
    "FlatRoll",
    "Geometry",
    "JellyRoll",
    "MeshFile",
    "Pouch",
    "Resolution",
    "Section",
    "Stack",
    "Tab",
    "build_domain",
]
