# The manual as a site: zensical build --strict -f .site.yml
site_name: epitwin
use_directory_urls: false # so that the site opens from a disk
exclude_docs: |
  *.py
  __pycache__/
theme:
  font: false # or pages would fetch their fonts
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
nav:
  - Start: index.md
  - tutorial.md
  - Recipes:
      - papers.md
      - risk-groups.md
      - town.md
      - quarantine.md
      - effects.md
      - maps.md
      - plain-model.md
      - own-model.md
      - recipes.md
      - sbml.md
      - fitting.md
      - weekly-forecast.md
      - late-reports.md
      - sweeps.md
      - results.md
      - dashboard.md
  - Explanations:
      - method.md
      - layered-ode.md
      - agents.md
      - engines.md
      - long-runs.md
      - data.md
      - forecasting.md
      - findings.md
      - performance.md
      - alternatives.md
      - architecture.md
  - Reference:
      - scenario.md
      - contacts.md
      - commands.md
      - output.md
      - api.md
