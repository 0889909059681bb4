name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Run the README's commands, the tests and the linters
        run: .ci/run
        env:
          # PyPI's build of PyTorch brings gigabytes of CUDA libraries.
          TORCH_INDEX_URL: https://download.pytorch.org/whl/cpu
