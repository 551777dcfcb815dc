"""Run the command line as ``python -m mqdi``."""

from mqdi._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
