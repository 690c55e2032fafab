"""`python -m studio`, for when the scripts folder is not on PATH."""

from studio.cli.main import main

main()
