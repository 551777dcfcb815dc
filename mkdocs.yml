site_name: mqdi
use_directory_urls: false # so that the site opens from the disk
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - Home: index.md
  - Use:
      - explanation/method.md
      - how-to/choosing.md
      - reference/inputs.md
      - reference/results.md
      - explanation/subset-search.md
      - explanation/inference.md
      - how-to/plots.md
  - With R:
      - how-to/r-data.md
      - how-to/r-checks.md
      - reference/peers.md
  - Examples:
      - vignettes/your_own_data.md
      - vignettes/checking_against_r.md
      - measurements/reproducing.md
      - vignettes/finance.md
      - vignettes/liver.md
      - vignettes/simulation.md
  - Reference:
      - reference/api.md
      - measurements/performance.md
      - explanation/solver.md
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
