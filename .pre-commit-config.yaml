# These hooks run the tools of the active environment, so they agree with .ci/run.
# Install them with `pip install -e ".[dev]" && pre-commit install`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter, markdown]
        require_serial: true
      # The next two judge the packages as a whole.
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(cssmp_env/|agents/|advisor/|pyproject\.toml$)
        pass_filenames: false
      - id: lint-imports
        name: lint-imports
        entry: lint-imports
        language: system
        files: ^(cssmp_env/|agents/|advisor/|pyproject\.toml$)
        pass_filenames: false
