site_name: inlapy
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
extra_css: [site.css]
markdown_extensions: [tables, fenced_code]
nav:
  - index.md
  - Guides:
      - installing.md
      - tutorial.md
      - guides/registry.md
      - guides/pension.md
      - guides/excess-deaths.md
      - guides/disease-map.md
      - from-r.md
  - Reference:
      - input.md
      - forecasts.md
      - models.md
      - incomplete-data.md
      - populations.md
      - girosi-king.md
      - formulas.md
      - results.md
      - derived.md
      - backtests.md
      - command-line.md
      - batch.md
      - reference.md
  - Method and validation:
      - method.md
      - validation.md
      - performance.md
      - bibliography.md
  - For maintainers:
      - architecture.md
      - extending.md
      - stored-formats.md
