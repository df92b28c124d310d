"""`python -m l2db`."""

from l2db.cli import main

main()
