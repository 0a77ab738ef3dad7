# The tools are the checkout's own, so that a commit meets the versions that CI runs.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: tools/lint.sh ruff check --force-exclude
        language: script
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: tools/lint.sh ruff format --force-exclude
        language: script
        types: [python]
        require_serial: true
      - id: clang-format
        name: clang-format
        entry: tools/lint.sh clang-format -i
        language: script
        files: ^kernels/.*\.(h|cpp|cu)$
        require_serial: true
      - id: mypy
        name: mypy
        entry: tools/lint.sh mypy
        language: script
        files: ^(firmware|kernels)/.*\.py$
        pass_filenames: false
      - id: lint-imports
        name: import contracts
        entry: tools/lint.sh lint-imports
        language: script
        files: ^(firmware|kernels)/.*\.py$
        pass_filenames: false
