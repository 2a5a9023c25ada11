"""`python -m hummock` is the `hummock` command."""

from .cli import main

raise SystemExit(main())
