from batchopt.cli import main

main()
