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
  - Start:
      - Tutorial: tutorial.md
      - Installing: install.md
  - Simulate:
      - Cells: cells.md
      - Blends and hysteresis: materials.md
      - Half cells: half-cells.md
      - Protocols: protocols.md
      - Results: results.md
      - Measurements: measurements.md
      - Geometries: geometries.md
      - Heat: heat.md
      - Probes: probes.md
      - Impedance: impedance.md
      - Ageing: ageing.md
      - Accuracy: accuracy.md
      - Lifetimes: lifetime.md
      - Adding physics: submodels.md
  - Fit and design:
      - Gradients: gradients.md
      - Calibration: calibration.md
      - Choosing what to fit: auto-fit.md
      - When the files differ: files-differ.md
      - How a fit searches: fit-search.md
      - What a fit is worth: fit-intervals.md
      - Fitting and designing a life: ageing-fits.md
      - Design: design.md
      - Shape: shape.md
  - Run:
      - Command line: command-line.md
      - Clusters: clusters.md
      - Formats: formats.md
  - Evidence:
      - The model: model.md
      - Validation: validation.md
      - Performance: performance.md
      - Scaling: scaling.md
  - Reference:
      - When a solve fails: failed-solve.md
      - Python API:
          - Models and results: api.md
          - Cells and measurements: api-cells.md
          - Geometries: api-geometries.md
          - Fits and designs: api-fits.md
          - Submodels: api-submodels.md
      - Environment variables: environment.md
      - Architecture: architecture.md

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
