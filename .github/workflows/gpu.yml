name: GPU

# No pull_request trigger: only those who can push here may run code on the self-hosted machine.
on:
  push:
    branches: ["**"]
  workflow_dispatch:

permissions: {}

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  gpu:
    name: Tests, sanitizer and benchmark on a GPU
    # Without this, every push to a repository with no runner would wait for one for a day.
    if: vars.GPU_RUNNER == 'true'
    runs-on: [self-hosted, linux, gpu]
    timeout-minutes: 120
    permissions:
      contents: read # To check out the code.
    steps:
      - uses: actions/checkout@de0fac2e4500dabe0009e67214ff5f5447ce83dd # v6.0.2
        with:
          persist-credentials: false
      - uses: actions/setup-python@a309ff8b426b58ec0e2a45f0f869d46889d02405 # v6.2.0
        with:
          python-version: "3.13"
      - name: Install
        run: |
          python -m venv --clear .venv
          # The dev extra brings the CuPy of CUDA 12, which suits any driver from 525 on.
          .venv/bin/pip install --editable ".[cuda12,dev]"
          mkdir -p bench-results
      - name: Self-test
        run: |
          .venv/bin/gpusketch info
          .venv/bin/gpusketch selftest --backend cuda --junit bench-results/selftest.xml
      - name: Tests
        run: .venv/bin/pytest --require-gpu -m gpu --junitxml bench-results/pytest.xml
      - name: compute-sanitizer
        # CuPy's memory pool would hide overruns from the sanitizer.
        # CuPy retries some failed API calls on purpose, which the sanitizer would count as errors.
        # Any other failed call raises an exception, and so fails the self-test.
        run: |
          without_pool='import cupy, gpusketch.cli; cupy.cuda.set_allocator(None); gpusketch.cli.main()'
          for tool in memcheck racecheck synccheck initcheck; do
            compute-sanitizer --tool "$tool" --report-api-errors no --error-exitcode 1 \
              .venv/bin/python -c "$without_pool" selftest --backend cuda --quick
          done
      - name: Benchmark
        run: .venv/bin/python -m bench --backend cuda --json bench-results/cuda.json
      - uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        if: ${{ !cancelled() }}
        with:
          name: gpu-results
          path: bench-results
