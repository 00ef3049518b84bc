"""The entry point of `python -m batchopt`."""

from batchopt.cli import main

main()
