# Builds the example project, as `cavebake init --ci` does for a user's, and runs the checks.
name: cavebake

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    defaults:
      run:
        shell: bash
    env:
      CAVEBAKE_SOURCE: .
      BRANCH: ${{ github.ref_name }}
      TARGET: ${{ github.base_ref || github.event.repository.default_branch }}
      BEFORE: ${{ github.event.before }}
    steps:
      - uses: actions/checkout@v4
        with:
          lfs: true
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install OpenGL
        run: sudo apt-get update && sudo apt-get install -y libegl1 libgl1 libgl1-mesa-dri
      - name: Install cavebake, with the extras for every kind of model and export
        run: |
          pip install "${CAVEBAKE_SOURCE:?Set this repository variable; see the top of the workflow}"
          pip install "cavebake[ifc,lightmap,step,usd]"

      # Where this change leaves the target branch; on that branch, where it stood before.
      - name: Find the commit to compare with
        run: |
          base=$(git merge-base HEAD "origin/$TARGET" || true)
          if [ "$base" = "$(git rev-parse HEAD)" ]; then
            base=$(git rev-parse -q --verify "$BEFORE^{commit}" || git rev-parse -q --verify HEAD^ || true)
          fi
          echo "BASE=$base" >> "$GITHUB_ENV"
      # A cache only saves time: that commit's own sources decide what its build holds.
      - uses: actions/cache/restore@v4
        with:
          path: build
          key: cavebake-${{ env.TARGET }}-${{ env.BASE }}-
          restore-keys: |
            cavebake-${{ env.TARGET }}-${{ env.BASE }}-
            cavebake-
      - name: Build that commit
        run: |
          if [ -z "$BASE" ] || ! git cat-file -e "$BASE:assets/cavebake.toml"; then
            echo "There is no earlier project to compare with." | tee -a "$GITHUB_STEP_SUMMARY"
            exit 0
          fi
          git worktree add --quiet --detach "$RUNNER_TEMP/base" "$BASE"
          if [ -d build ]; then mv build "$RUNNER_TEMP/base/"; fi
          if (cd "$RUNNER_TEMP/base" && cavebake build bake); then
            echo "OLD=$RUNNER_TEMP/base/build" >> "$GITHUB_ENV"
          else  # or no change could mend the target branch
            echo "::warning::$BASE does not build, so nothing is compared with it."
            echo "$BASE does not build, so nothing is compared with it." >> "$GITHUB_STEP_SUMMARY"
          fi
          if [ -d "$RUNNER_TEMP/base/build" ]; then cp -R "$RUNNER_TEMP/base/build" .; fi

      - uses: actions/cache/restore@v4
        if: env.BRANCH != env.TARGET
        with:
          path: build
          key: cavebake-${{ env.BRANCH }}-${{ github.sha }}-
          restore-keys: cavebake-${{ env.BRANCH }}-
      - name: Build
        run: cavebake build
      - name: Verify
        run: cavebake verify report
      - uses: actions/upload-artifact@v4
        with:
          name: artifacts
          path: build
      - uses: actions/upload-artifact@v4
        with:
          name: report
          path: build/report/index.html
      - name: Say what changed  # add --max-light or --max-warp to fail on a large change
        if: env.OLD != ''
        run: cavebake diff "$OLD" build | sed 's/^/- /' | tee -a "$GITHUB_STEP_SUMMARY"
      # Also after a failure: the next run goes on from what was finished.
      - uses: actions/cache/save@v4
        if: always()
        with:
          path: build
          key: cavebake-${{ env.BRANCH }}-${{ github.sha }}-${{ github.run_id }}-${{ github.run_attempt }}

  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: mamba-org/setup-micromamba@v2  # for .ci/newest
      - run: sudo apt-get update && sudo apt-get install -y libembree-dev
      - run: .ci/run
