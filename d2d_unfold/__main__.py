import sys

from d2d_unfold.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
