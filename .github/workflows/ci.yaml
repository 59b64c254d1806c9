# Runs .ci/run on each supported Node, and on each server that the whole suite passes on. Redis 6.2
# is left out, because some of the tests need Redis 7.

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
  test:
    name: Node ${{ matrix.node }}, ${{ matrix.server }} ${{ matrix.version }}
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { node: 20, server: redis, version: '7.0' }
          - { node: 22, server: redis, version: '7.2' }
          - { node: 22, server: redis, version: '7.4' }
          - { node: 20, server: redis, version: '8.8' }
          - { node: 24, server: redis, version: '8.8' }
          - { node: 24, server: valkey, version: '9' }
    # Debian has packages of the other programs that bin/setup.js installs for the tests.
    container:
      image: node:${{ matrix.node }}-bookworm
      # The tests kill processes, whose orphans an init process must reap.
      options: --init
    steps:
      - uses: actions/checkout@v4
        with:
          # One test builds an earlier release from the history.
          fetch-depth: 0
          persist-credentials: false
      - name: Let git read the checkout, which another user owns
        run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - name: Install the server and Helm from conda-forge
        id: tools
        uses: mamba-org/setup-micromamba@v2
        with:
          environment-name: tools
          create-args: ${{ matrix.server }}-server=${{ matrix.version }} kubernetes-helm
          condarc: 'channels: [conda-forge]'
          init-shell: none
      - name: Put them first on PATH
        env:
          TOOLS: ${{ steps.tools.outputs.environment-path }}
        run: echo "$TOOLS/bin" >> "$GITHUB_PATH"
      # The tests use the first redis-server on PATH, and valkey-server only if there is none.
      - name: Check which server the tests will use
        env:
          BANNER: ^${{ matrix.server }} .*v=${{ matrix.version }}\.
        run: (redis-server --version || valkey-server --version) | grep -i "$BANNER"
      - run: .ci/run
