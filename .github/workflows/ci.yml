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
  check:
    name: ${{ matrix.targets }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        targets: [demo lint lint-page check-wheel, check-scale, test-all]
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          # The last is the default, for which constraints.txt holds. check-wheel uses the other too.
          python-version: |
            3.13
            3.11
      - name: Allow user namespaces, in which some checks run with no network
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: .ci/run ${{ matrix.targets }}
        env:
          # PyPI has libtpu, so nothing excuses the compiles for TPU here.
          N2N_TEST_LIBTPU: "1"
