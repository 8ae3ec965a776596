from mcfilter.cli import main

main()
