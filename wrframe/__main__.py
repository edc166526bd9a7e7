"""``python -m wrframe``, for where the ``wrframe`` command is not on the path."""

from wrframe.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
