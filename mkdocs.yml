site_name: skets
site_description: Exponential smoothing for Python
site_dir: build/site
use_directory_urls: false  # so that the pages also open as plain files
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
watch: [README.md, skets]

theme:
  name: material
  font: false  # the reader's own fonts, so that no page needs a network
  icon:
    logo: material/chart-bell-curve-cumulative
  features: [content.code.copy, navigation.footer, navigation.indexes, navigation.sections]
extra_css: [theme/site.css]
hooks: [docs/theme/hooks.py]

markdown_extensions:
  - md_in_html
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/theme/choices.py]
            filters: ["!^_", "!^(get_test_params|to_str)$"]
            inherited_members: true
            line_length: 80
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - getting-started.md
  - Recipes:
      - recipes/index.md
      - recipes/till.md
      - recipes/spreadsheet.md
      - recipes/reorder-point.md
      - recipes/holidays.md
      - recipes/promotion.md
      - recipes/shock.md
      - recipes/share.md
      - recipes/backtest.md
      - recipes/pipeline.md
      - recipes/optuna.md
      - recipes/boosting.md
      - recipes/hierarchy.md
      - recipes/nightly.md
  - Guide:
      - tables.md
      - many-series.md
      - real-data.md
      - zeros.md
      - calendar.md
      - regressors.md
      - uncertainty.md
      - totals.md
      - evaluation.md
      - sklearn-sktime.md
      - migration.md
  - Reference:
      - Overview: api.md
      - reference/ets.md
      - reference/holt-winters.md
      - reference/theta.md
      - reference/hierarchy.md
      - reference/functions.md
      - reference/evaluation.md
      - reference/sklearn.md
      - reference/results.md
  - Background:
      - models.md
      - limits.md
      - benchmarks.md
      - architecture.md
      - example-data.md
