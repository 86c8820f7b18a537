# Builds the example project, as `cavebake init --ci` does for a user's, and runs the checks.
name: cavebake

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    env:
      CAVEBAKE_SOURCE: .
    steps:
      - uses: actions/checkout@v4
        with:
          lfs: true
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install OpenGL
        run: sudo apt-get update && sudo apt-get install -y libegl1 libgl1 libgl1-mesa-dri
      - name: Install cavebake
        run: |
          source="${CAVEBAKE_SOURCE:?Set this repository variable; see the top of the workflow}"
          pip install "$source" "cascadio>=0.1.1"
      - uses: actions/cache/restore@v4
        with:
          path: build
          key: cavebake-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: cavebake-
      - name: Keep the cached build, to compare with
        run: if cavebake verify --build build 2>/dev/null; then cp -R build "$RUNNER_TEMP/old"; fi
      - name: Build
        run: cavebake build
      - name: Verify
        run: cavebake verify report
      # Also after a failure: the next run goes on from what was finished.
      - uses: actions/cache/save@v4
        if: always()
        with:
          path: build
          key: cavebake-${{ github.run_id }}-${{ github.run_attempt }}
      - uses: actions/upload-artifact@v4
        with:
          name: artifacts
          path: build
      - uses: actions/upload-artifact@v4
        with:
          name: report
          path: build/report/index.html
      - name: Say what changed  # add --max-light or --max-warp to fail on a large change
        shell: bash
        run: |
          if [ -d "$RUNNER_TEMP/old" ]; then
            cavebake diff "$RUNNER_TEMP/old" build | sed 's/^/- /' | tee -a "$GITHUB_STEP_SUMMARY"
          fi

  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: sudo apt-get update && sudo apt-get install -y libembree-dev
      - run: .ci/run
