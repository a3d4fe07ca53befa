site_name: Connector
strict: true
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
              returns_named_value: false
markdown_extensions:
  - pymdownx.superfences
nav:
  - Start:
      - index.md
      - concepts.md
      - examples.md
      - other-tools.md
  - How to:
      - data.md
      - session.md
      - spikes.md
      - many-sessions.md
      - report.md
      - findings.md
      - wiring.md
      - predicting.md
      - perturbed.md
      - choosing-s.md
      - dale.md
      - sweeps.md
      - api.md
  - Background:
      - method.md
      - accuracy.md
      - performance.md
      - reproduction.md
      - architecture.md
  - Reference:
      - public-api.md
      - config.md
      - files.md
      - reference.md
validation:
  anchors: warn
