"""Meshes a cell of interlocking pillars with tetrahedra, in micrometres.

python meshes/interdigitated.py [FILE.msh [SIZE]]
"""

import itertools
import sys

import gmsh

PITCH, PILLAR, HEIGHT, GAP, BASE, FOIL = 80, 50, 150, 25, 25, 15


def write(path, size=30.0):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    occ, side = gmsh.model.occ, 2 * PITCH
    top = 2 * BASE + HEIGHT + GAP

    def slab(bottom, thickness):
        return occ.addBox(0, 0, bottom, side, side, thickness)

    parts = {
        "negative_collector": [slab(-FOIL, FOIL)],
        "negative": [slab(0, BASE)],
        "positive": [slab(top - BASE, BASE)],
        "positive_collector": [slab(top, FOIL)],
    }
    for i, k in itertools.product(range(2), repeat=2):
        name, bottom = ("negative", BASE) if i == k else ("positive", BASE + GAP)
        x, y = (PITCH * n + (PITCH - PILLAR) / 2 for n in (i, k))
        parts[name].append(occ.addBox(x, y, bottom, PILLAR, PILLAR, HEIGHT))
    parts["separator"] = [slab(BASE, HEIGHT + GAP)]

    # Fragmenting makes the parts share their faces, and cuts the pillars out of the separator.
    boxes = [(3, tag) for tags in parts.values() for tag in tags]
    _, pieces = occ.fragment(boxes[:1], boxes[1:])
    occ.synchronize()
    pieces_of, taken = dict(zip(boxes, pieces, strict=True)), set()
    for name, tags in parts.items():
        own = {piece for tag in tags for _, piece in pieces_of[3, tag]} - taken
        gmsh.model.addPhysicalGroup(3, sorted(own), name=name)
        taken |= own
    for name, z in (("negative_tab", -FOIL), ("positive_tab", top + FOIL)):
        faces = gmsh.model.getEntitiesInBoundingBox(-1, -1, z - 1, side + 1, side + 1, z + 1, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)

    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(path))
    gmsh.finalize()


if __name__ == "__main__":
    write(*sys.argv[1:2] or ["interdigitated.msh"], *map(float, sys.argv[2:]))
