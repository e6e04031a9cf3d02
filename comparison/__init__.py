"""What `demos/`, `validation/` and `benchmark/` share: references, tables and pictures.

Each of them holds a link to this folder, so that its scripts import it with nothing installed.
"""
