name: Test and publish the book

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: bash .ci/run
      - if: github.event_name == 'push'
        run: python3 run.py book && python3 run.py pdf
      - if: github.event_name == 'push'
        uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      - if: github.event_name == 'push'
        uses: actions/upload-artifact@v6
        with:
          name: colab
          path: _build/html/colab

  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, macos-15-intel, windows-latest]
    runs-on: ${{ matrix.os }}
    env:
      SDELIB_REQUIRE_BROWSER: "1"
      CHROMIUM: >-
        ${{ startsWith(matrix.os, 'macos') && '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome'
        || 'C:/Program Files/Google/Chrome/Application/chrome.exe' }}
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python run.py book --quick
      - run: python run.py pdf
      - run: python run.py test --all

  # It needs Pages switched on: Settings, Pages, Build and deployment, Source: GitHub Actions.
  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      contents: write  # For the branch of notebooks that Colab opens.
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
      - uses: actions/checkout@v6
      - uses: actions/download-artifact@v7
        with:
          name: colab
          path: _build/html/colab
      - run: bash .ci/publish-notebooks
