"""Small gmsh files of a flat cell, and ways to spoil them."""

import itertools

import numpy as np

import dfn_fenicsx as dfn

SLABS = 8 * ["negative"] + 2 * ["separator"] + 8 * ["positive"]
_TETRAHEDRA = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def write_slab(file, tetrahedra=False, slabs=SLABS, jitter=0.0, change=lambda groups: None):
    """2 by 2 columns of 12.5 µm cubes in gmsh's format 2.2, in micrometres."""
    number = np.arange(9 * (len(slabs) + 1)).reshape(-1, 3, 3) + 1
    points = 12.5 * np.array(list(np.ndindex(number.shape)), dtype=float)[:, ::-1]
    points += jitter * np.random.default_rng(0).uniform(-1, 1, points.shape)
    groups = {}
    for k, j, i in itertools.product(range(len(slabs)), range(2), range(2)):
        box = number[k : k + 2, j : j + 2, i : i + 2].ravel()[[0, 1, 3, 2, 4, 5, 7, 6]]
        groups.setdefault(slabs[k], []).extend(box[_TETRAHEDRA,] if tetrahedra else [box])
        for name, face, end in (("negative_tab", box[:4], 0), ("positive_tab", box[4:], 17)):
            if k == end:
                facets = [face[:3], face[[0, 2, 3]]] if tetrahedra else [face]
                groups.setdefault(name, []).extend(facets)
    change(groups)
    names, elements = [], []
    for tag, (name, members) in enumerate(groups.items(), 1):
        is_surface = len(members[0]) == 4 - tetrahedra
        names.append(f'{3 - is_surface} {tag} "{name}"')
        kind = (3 if is_surface else 5) - tetrahedra
        elements += [f"{kind} 2 {tag} {tag} {' '.join(map(str, one))}" for one in members]
    nodes = [" ".join(map(repr, point)) for point in points.tolist()]
    sections = {
        "MeshFormat": ["2.2 0 8"],
        "PhysicalNames": [len(names), *names],
        "Nodes": [len(nodes), *(f"{i} {one}" for i, one in enumerate(nodes, 1))],
        "Elements": [len(elements), *(f"{i} {one}" for i, one in enumerate(elements, 1))],
    }
    lines = (line for name, body in sections.items() for line in (f"${name}", *body, f"$End{name}"))
    file.write_text("\n".join(map(str, lines)) + "\n")
    return dfn.MeshFile(file, "um")


def invert(groups):
    groups["positive"][3] = np.roll(groups["positive"][3], 4)


#: Options of `write_slab`, and what the error says.
FAULTS = [
    ({"change": lambda g: g.pop("positive_tab")}, "no physical surface 'positive_tab'"),
    ({"change": lambda g: g.pop("separator")}, "no physical volume 'separator'"),
    ({"change": invert}, r"cell of positive at \(1.875e-05, .* is inverted"),
    ({"change": lambda g: g["negative"].append(g["separator"].pop())}, "shorts the cell"),
    ({"change": lambda g: g["negative"].append(g["negative"][0])}, "twice"),
    ({"change": lambda g: g.update(separator=g["separator"][:4])}, "touches nothing"),
    ({"change": lambda g: g.update(negative_tab=g["positive_tab"])}, "not on the surface"),
    ({"slabs": [*SLABS[:12], "separator", *SLABS[13:]]}, "leads to positive_tab"),
    ({"slabs": [*SLABS[:-1], "can"]}, "'can' is none of"),
    ({"change": lambda g: g["positive"].append(g["positive"][0] + 900)}, "does not have"),
]
