site_name: jaxmort
use_directory_urls: false # So that the site opens from a folder, with no server.
strict: true
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Tutorials: [first-forecast.md, many-countries.md, fund-tutorial.md, small-area.md, from-r.md]
  - Using it:
      - choosing.md
      - reading.md
      - data.md
      - commands.md
      - life-tables.md
      - uncertainty.md
      - comparing.md
      - backtesting.md
      - after-covid.md
      - plausibility.md
      - failures.md
      - gradients.md
  - Funds: [valuation.md, bases.md, experience.md]
  - Methods:
      - auto: auto.md
      - lee-carter.md
      - fitting-period.md
      - saint.md
      - li-lee.md
      - dutch-belgian.md
      - functional.md
      - cohort-models.md
      - apci.md
      - ensembles.md
      - long-term-rates.md
      - excess.md
      - smoothing.md
      - old-age.md
      - projection.md
      - linearity.md
  - Reference:
      - api.md
      - reference.md
      - agreement.md
      - performance.md
      - scaling.md
      - upgrading.md
      - architecture.md
      - bibliography.md
