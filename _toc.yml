# A page is book/<name>.md, or the run <name> of book/runs.yml. book/extension.py gathers both.
format: jb-book
root: index
parts:
  - caption: The method
    chapters:
      - file: taming
      - file: schemes
      - file: estimators
      - file: plain
      - file: theory
  - caption: Reading the paper
    chapters:
      - file: exact
      - file: differences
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
      - file: harder
      - file: implicit
      - file: strong
      - file: spde
      - file: ledger
      - file: explore
  - caption: Our own findings
    chapters:
      - file: rivals
      - file: escape
  - caption: The library
    chapters:
      - file: tutorial
      - file: study
      - file: beyond
      - file: units
      - file: manual
      - file: tolerances
      - file: performance
      - file: inside
  - caption: Practice
    chapters:
      - file: exercises
  - caption: Appendix
    chapters:
      - file: proofs
  - caption: Reference
    chapters:
      - file: rerun
      - file: glossary
      - file: api
      - file: bibliography
