"""Lets `python -m experiments.cli` stand in for `epitwin`."""

from experiments.cli import main

if __name__ == "__main__":
    main()
