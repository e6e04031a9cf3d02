"""A distribution of particle sizes in one of PyBaMM's sets, as a blend of a few sizes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfn_fenicsx.cell.parameters import ELECTRODES, material_of
from dfn_fenicsx.errors import InputError

type Reals = NDArray[np.float64]

SIZES = 5
# The density is sampled at Gauss's points in each of many equal intervals.
_INTERVALS, _POINTS = 500, 4
# A distribution that is narrower than this share of its range slips between the samples.
_NARROWEST = 1e-3


def gauss_sizes(density: Callable[[Reals], Any], low: float, high: float) -> tuple[Reals, Reals]:
    """Radii, and each one's share of the volume, for an area-weighted density from low to high.

    Gauss's rule for that density keeps the particles' area, their volume and eight more moments.
    """
    if not 0 <= low < high:
        raise InputError(f"the radii must rise from at least 0, not run from {low:g} to {high:g} m")
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    x = (np.arange(_INTERVALS)[:, None] + (1 + points) / 2).ravel() / _INTERVALS
    areas = np.tile(weights, _INTERVALS) * np.ravel(density(low + (high - low) * x))
    if not (np.isfinite(areas).all() and (areas >= 0).all() and areas.any()):
        raise InputError("a density must be finite, never negative, and somewhere positive")
    areas /= areas.sum()
    if areas @ (x - areas @ x) ** 2 < _NARROWEST**2:
        raise InputError("it is too narrow for its range of radii: give one radius in its place")
    # The polynomials that are orthogonal under the density, by Lanczos's method.
    basis = np.sqrt(areas)[:, None]
    for _ in range(SIZES - 1):
        basis = np.linalg.qr(np.column_stack([basis, x * basis[:, -1]])).Q
    nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    radii = low + (high - low) * nodes
    volumes = vectors[0] ** 2 * radii
    return radii, volumes / volumes.sum()


def in_sizes(
    parameters: Mapping[str, Any], material: str, radii: Reals, shares: Reals
) -> dict[str, Any]:
    """With a copy of the material for each size, from `size1`, the smallest."""
    own = {name: one for name, one in parameters.items() if material_of(name) == material}
    divided = {name: one for name, one in parameters.items() if name not in own}
    for number, (radius, share) in enumerate(zip(radii, shares, strict=True), start=1):
        size = f"{material}{'.' if material in ELECTRODES else '_'}size{number}"
        divided |= {size + name.removeprefix(material): one for name, one in own.items()}
        divided[f"{size}.particle_radius"] = float(radius)
        divided[f"{size}.active_fraction"] = float(share * own[f"{material}.active_fraction"])
    return divided
