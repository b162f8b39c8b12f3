# `mkdocs serve` shows the manual, and `mkdocs build` writes it to site/. It fetches nothing.
site_name: stoichrisk
strict: true
use_directory_urls: false
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn, absolute_links: warn }
hooks: [tools/site_hooks.py]
watch: [README.md]
extra_css: [theme/manual.css]

theme:
  name: material
  font: false
  palette: { primary: teal }
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

markdown_extensions:
  - attr_list
  - pymdownx.escapeall
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

nav:
  - Start:
      - Home: index.md
      - installing.md
      - tutorial.md
  - Describe an experiment:
      - sweeps.md
      - events.md
      - patches.md
      - forcing.md
      - temperature.md
      - environment.md
      - delay.md
      - agents.md
      - own-models.md
      - formats.md
  - Ask a question:
      - contrasts.md
      - viable.md
      - mean-time.md
      - rare-events.md
      - troughs.md
      - uncertainty.md
      - ode.md
      - bifurcations.md
  - Use your data:
      - observed.md
      - fitting-censuses.md
      - fitting.md
  - Publish:
      - report.md
      - assumptions.md
      - citing.md
      - r.md
      - clusters.md
  - Methods:
      - process.md
      - methods.md
      - options.md
      - limit.md
      - departures.md
      - glossary.md
      - references.md
  - Measurements:
      - validation.md
      - fitting-validation.md
      - fitting-real-data.md
      - benchmarks.md
  - Reference:
      - catalogue.md
      - commands.md
      - scenarios.md
      - units.md
      - model-files.md
      - tables.md
      - results.md
      - Python:
          - python-api.md
          - functions.md
          - figures.md
          - classes.md
      - architecture.md
