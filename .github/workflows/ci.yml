name: CI
on: [push, pull_request]
permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { image: "debian:12", script: .ci/run }
          - { image: "debian:12", script: CXX=clang++-19 ./dev test }
          - { image: "debian:13", script: ./dev test }
    container:
      image: ${{ matrix.image }}
      # The lab makes network namespaces and devices.
      options: --privileged
    steps:
      - run: apt-get update -qq && apt-get install -y -qq git ca-certificates
      - uses: actions/checkout@v4
        with:
          # `./dev compat` builds the released commits.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$PWD"
      - run: ${{ matrix.script }}
