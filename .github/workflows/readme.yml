# The README's two commands, on a fresh machine of each kind. From 3.15, bootstrap.py must obtain 3.14.
name: README
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  commands:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.14", "3.15"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python bootstrap.py demo
      - run: python bootstrap.py test
