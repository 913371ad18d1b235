"""``python -m voray`` is the ``voray`` command."""

from .cli import main

raise SystemExit(main())
