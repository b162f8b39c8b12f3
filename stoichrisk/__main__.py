from stoichrisk.cli import main

main()
