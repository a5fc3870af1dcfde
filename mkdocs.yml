# `make docs`. The site has the checkout's layout, so a link works in both; see docs/hooks.py.
site_name: spadapt
use_directory_urls: false
hooks: [docs/hooks.py]
extra_css: [docs/formulas.css]

nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - How to:
      - docs/how-to/fill-gaps.md
      - docs/how-to/correct-a-forecast.md
      - docs/how-to/map-a-field.md
      - docs/how-to/check-readings.md
      - docs/how-to/fill-several-variables.md
      - docs/how-to/run-every-hour.md
      - docs/how-to/reproduce-the-paper.md
  - Reference:
      - docs/command-line.md
      - docs/input.md
      - docs/large-data.md
      - docs/api.md
      - docs/reference.md
      - docs/model-file.md
      - docs/glossary.md
  - The model:
      - docs/method.md
      - docs/solver.md
      - docs/quantities.md
      - docs/labels.md
  - Measurements:
      - docs/accuracy.md
      - docs/performance.md
      - docs/data.md
  - The paper:
      - docs/reproducing.md
      - docs/wheat.md
      - docs/departures.md
      - results/README.md
  - CHANGELOG.md
  - CONTRIBUTING.md
not_in_nav: results/

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # which would come from another host
  features: [content.code.copy, navigation.sections, search.highlight, toc.integrate]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
