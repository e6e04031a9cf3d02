# `make docs` builds site/ with Zensical, and fails on a link to a missing page or heading.
site_name: dfn-fenicsx
site_description: A differentiable Doyle-Fuller-Newman battery solver
use_directory_urls: false # So that site/index.html works without a server.

theme:
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - toc.integrate # Leaves room for the equations.

nav:
  - Home: index.md
  - Installing: install.md
  - Gallery: gallery.md
  - Tutorials:
      - 1. A first run: tutorial-first-run.md
      - 2. Your own cell and data: tutorial.md
      - 3. A 21700 with heat: tutorial-heat.md
      - 4. A cell's lifetime: tutorial-lifetime.md
      - Coming from PyBaMM: from-pybamm.md
  - How to:
      - Simulate:
          - Read results: results.md
          - Choose a geometry: geometries.md
          - Add heat: heat.md
          - Place probes: probes.md
          - Model blends and hysteresis: materials.md
          - Model a half cell: half-cells.md
          - Work out an impedance: impedance.md
          - Run a whole life: lifetime.md
          - Add your own physics: submodels.md
      - Fit and design:
          - Fit a cell: calibration.md
          - Choose what to fit: auto-fit.md
          - Fit files that differ: files-differ.md
          - Steer the search: fit-search.md
          - Judge a fit: fit-intervals.md
          - Fit and design a life: ageing-fits.md
          - Take gradients: gradients.md
          - Optimise a design: design.md
          - Optimise a shape: shape.md
      - Run batches and clusters: clusters.md
      - Mend a failed solve: failed-solve.md
  - Explanation:
      - The model: model.md
      - Mechanisms of ageing: ageing.md
      - Accuracy: accuracy.md
      - Validation: validation.md
      - Measured temperatures: measured-heat.md
      - Performance: performance.md
      - Scaling: scaling.md
      - Architecture: architecture.md
  - Reference:
      - Cells and parameters: cells.md
      - Protocols: protocols.md
      - Measurements: measurements.md
      - Command line: command-line.md
      - Python API:
          - Models and results: api.md
          - Cells and measurements: api-cells.md
          - Geometries: api-geometries.md
          - Fits and designs: api-fits.md
          - Submodels: api-submodels.md
      - Stored formats: formats.md
      - Environment variables: environment.md
      - Reference data: reference-data.md
      - Glossary: glossary.md
      - Release notes: release-notes.md

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            filters: ["!^_", "^__getitem__$"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - md_in_html
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: math

extra_javascript:
  - math.js
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-mml-chtml.js
