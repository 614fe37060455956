from sbmlstoch.cli.main import main

main()
