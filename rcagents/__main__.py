from rcagents.cli import main

main()
