site_name: metaformula
site_description: Meta-analysis with dependent effect sizes
use_directory_urls: false  # so that the built pages can be read from disk

theme:
  name: material
  font: false  # which would come from the network
  features: [navigation.tabs, navigation.footer, content.code.copy, search.highlight]
  palette:
    primary: blue grey
    accent: teal
extra_css: [theme/style.css]
hooks: [docs/theme/hooks.py]
exclude_docs: |
  *.py
  __pycache__/
  theme/templates/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.betterem:
      smart_enable: all  # the stars of CR1* and CR3* are not emphasis
  - attr_list
  - def_list
  - pymdownx.arithmatex:
      generic: true  # the hooks turn it into MathML
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/theme/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warnings: false  # types are in the signatures, and related arguments share an entry
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            show_signature_annotations: true
            modernize_annotations: true
            show_overloads: false
            line_length: 80

nav:
  - Home: index.md
  - From R:
      - Coming from R: coming-from-r.md
      - R functions: r-functions.md
      - Differences from R: differences.md
  - Data:
      - Reading files: reading-files.md
      - Data sets: data-sets.md
      - Effect sizes: effect-sizes.md
  - Analysis:
      - Choosing: choosing.md
      - Fitting models: models.md
      - Formulas: formulas.md
      - Bootstrap: bootstrap.md
      - After the fit: after-the-fit.md
      - Diagnostics: diagnostics.md
      - Figures: figures.md
      - Simulation: simulation.md
      - The command: command.md
      - Errors and limits: errors.md
  - Background:
      - Methods: methods.md
      - Validation: validation.md
      - Performance: performance.md
      - Architecture: architecture.md
  - API reference:
      - Overview: reference/index.md
      - Models: reference/models.md
      - Parts of a fit: reference/extractors.md
      - Effect sizes and V: reference/effects.md
      - Transformations: reference/transformations.md
      - Robust tests: reference/tests.md
      - Analysis: reference/analysis.md
      - Diagnostics: reference/diagnostics.md
      - Figures: reference/plots.md
      - Simulation: reference/simulation.md
      - Data: reference/data.md
      - Errors: reference/errors.md
