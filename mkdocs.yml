site_name: Islandproof
site_description: Least-cost microgrid plans that ride through islanding
site_dir: build/docs
# Plain file names let the pages be opened without a server. Search needs one.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - A site with no grid: no-grid.md
  - Glossary: glossary.md
  - How it works:
      - Frequency: frequency.md
      - Events: events.md
      - Equipment: equipment.md
      - Load shedding: shedding.md
      - The bill: bill.md
      - Outages: outages.md
      - Whether it pays: money.md
      - Planning: planning.md
      - How a plan is solved: planning-method.md
      - Studies: study.md
      - How studies are computed: study-method.md
  - Reference:
      - Case file: case.md
      - Tables: tables.md
      - Schedules: schedules.md
      - REopt, HOMER and PyPSA: other-tools.md
      - Commands: commands.md
      - Python: python.md
      - API: api.md
  - Evidence:
      - Validation: validation.md
      - Cross-checks: crosschecks.md
      - Property tests: properties.md
      - Performance: performance.md
  - Development: development.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [docs/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_if_no_docstring: true
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            members_order: source
