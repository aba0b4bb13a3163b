# A page is book/<name>.md, or the run <name> of book/runs.yml. `python3 run.py book` gathers both.
format: jb-book
root: index
parts:
  - caption: The method
    chapters:
      - file: taming
      - file: schemes
      - file: theory
      - file: estimators
  - caption: The paper's results
    chapters:
      - file: figure1
      - file: figure2
      - file: figure3
      - file: figure4
      - file: table1
      - file: grid
        sections:
          - file: convergence_d1_linear
          - file: convergence_d4_linear
          - file: convergence_d10_linear
          - file: convergence_d50_linear
          - file: convergence_d100_linear
          - file: convergence_d1_nonlinear
          - file: convergence_d4_nonlinear
          - file: convergence_d10_nonlinear
          - file: convergence_d50_nonlinear
          - file: convergence_d100_nonlinear
  - caption: A closer look
    chapters:
      - file: exact
      - file: differences
      - file: implicit
      - file: strong
      - file: ledger
  - caption: Try it
    chapters:
      - file: explore
      - file: exercises
  - caption: The library
    chapters:
      - file: tutorial
      - file: units
      - file: tolerances
      - file: beyond
      - file: performance
      - file: manual
  - caption: Reference
    chapters:
      - file: rerun
      - file: api
      - file: bibliography
