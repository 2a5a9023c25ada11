"""`python -m hummock` is the `hummock` command."""

from hummock.cli import main

raise SystemExit(main())
