site_name: Gridloom
site_description: Co-simulation of microgrids under model predictive control
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
extra_css: [site.css]

theme:
  name: material
  font: false # the site asks no other host for anything
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: math, format: !!python/name:pymdownx.superfences.fence_code_format ""}
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 3
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - concepts.md
      - getting-started.md
  - Tutorials:
      - strategies.md
      - ageing.md
      - fit.md
      - lifetime.md
      - vehicles.md
      - events.md
      - sizing.md
      - pareto.md
      - hil.md
      - real-devices.md
      - rehearsals.md
      - own-data.md
  - How it works:
      - control.md
      - equations.md
      - forecasts.md
      - policy.md
      - local-control.md
      - batteries.md
      - models.md
  - Reference:
      - usage.md
      - Scenarios: scenario.md
      - files.md
      - tariffs.md
      - controller-interface.md
      - comparing.md
      - simulators.md
      - results.md
      - report.md
      - api.md
      - glossary.md
  - Evidence:
      - validation.md
      - reproductions.md
      - performance.md
      - Data sources and licences: notice.md
  - Development:
      - contributing.md
      - architecture.md
      - adding-a-device.md
      - adding-a-study.md
