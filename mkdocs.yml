site_name: addhaz
site_description: Additive hazards regression for Python
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - site.css
hooks:
  - docs/tools/site.py
exclude_docs: |
  /tools/
not_in_nav: |
  /api/
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - from-r.md
      - datasets.md
  - Models:
      - additive-hazards.md
      - partly-aalen.md
      - cox-aalen.md
      - excess-mortality.md
      - parametric.md
      - competing-risks.md
      - regularized.md
      - frailty.md
      - shared-frailty.md
      - visits.md
      - grouped-hazards.md
      - proportional-hazards.md
  - Effects:
      - effects.md
      - mediation.md
      - weights.md
  - Tests and design:
      - equivalence.md
      - comparing-groups.md
      - model-checks.md
      - trial-design.md
      - simulation.md
  - Data and output:
      - data.md
      - formulas.md
      - covariances.md
      - conventions.md
      - tables.md
      - figures.md
      - saving.md
  - Evidence:
      - validation.md
      - replication.md
      - performance.md
  - Reference:
      - api.md
      - contributing.md
