site_name: cssmp
site_description: >-
  Choosing items under a budget, when payoff and cost are revealed only once an item is picked
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]
hooks: [docs/cli_reference.py, docs/hooks.py]
watch: [CONTRIBUTING.md]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - tables
  - pymdownx.arithmatex:  # only finds the formulas; docs/hooks.py converts them
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
      tex_inline_wrap: ["", ""]
      tex_block_wrap: ["", ""]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - problem.md
      - environment.md
      - agents.md
      - training.md
      - evaluation.md
      - learning.md
  - Results:
      - leaderboard.md
      - paper.md
      - performance.md
  - The advisor:
      - Tables: your-data.md
      - Run logs: run-logs.md
      - plan.md
  - Reference:
      - api.md
      - cli.md
      - formats.md
      - methods.md
      - glossary.md
  - contributing.md
