# Zensical builds the site from this file.
site_name: jaxmort
use_directory_urls: false # So that the site opens from a folder, with no server.
theme:
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
nav:
  - Home: index.md
  - Tutorials:
      - first-forecast.md
      - many-countries.md
      - fund-tutorial.md
      - from-r.md
  - Using it:
      - choosing.md
      - reading.md
      - commands.md
      - life-tables.md
      - smoothing.md
      - uncertainty.md
      - scenarios.md
      - backtesting.md
      - plausibility.md
  - Funds:
      - valuation.md
      - bases.md
      - experience.md
  - Models:
      - auto.md
      - lee-carter.md
      - cohort-models.md
      - li-lee.md
      - functional.md
      - saint.md
      - old-age.md
      - projection.md
  - Reference:
      - api.md
      - reference.md
      - performance.md
      - upgrading.md
      - architecture.md
