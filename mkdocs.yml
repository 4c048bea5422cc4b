site_name: stockout
site_description: Markets where goods run out
strict: true
use_directory_urls: false # so that site/index.html opens from the disk
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            extensions: [docs/docstrings.py:AsInHelp]
            filters: public
            preload_modules: [experiments, empirics, equilibrium, abm]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Tasks:
      - Fit my shortage: calibration.md
      - Compare policies: town-tutorial.md
      - Find the best policy: optimisation.md
      - Sweep, resume, use a cluster: monte-carlo.md
      - Change the agents: own-agents.md
      - Test my own model: own-models.md
      - Date recessions: estimators/cycles.md
      - Replicate a paper: scorecard.md
  - Models:
      - models/panic.md
      - models/town.md
      - models/rationing.md
      - models/shopping.md
      - models/storage.md
      - models/inventory.md
      - verification.md
  - Estimators:
      - estimators/msvar.md
      - estimators/scanner.md
      - estimators/time-use.md
      - estimators/pass-through.md
      - recovery.md
  - Reference:
      - reference.md
      - data-files.md
      - time-series.md
      - run-folders.md
      - performance.md
      - architecture.md
      - upgrading.md
      - bibliography.md
  - API:
      - api/names.md
      - api/commands.md
      - api/models.md
      - api/estimators.md
