from mahamari.cli import main

main()
