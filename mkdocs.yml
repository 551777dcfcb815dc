site_name: mqdi
use_directory_urls: false # so that the site opens from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Home: index.md
  - Use:
      - method.md
      - choosing.md
      - inputs.md
      - results.md
      - subset-search.md
      - inference.md
      - plots.md
  - With R:
      - r-data.md
      - r-checks.md
      - peers.md
  - Examples:
      - vignettes/your_own_data.md
      - vignettes/checking_against_r.md
      - reproducing.md
      - vignettes/finance.md
      - vignettes/liver.md
      - vignettes/simulation.md
  - Reference:
      - api.md
      - performance.md
      - solver.md
      - contributing.md

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
