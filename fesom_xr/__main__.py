import sys

from fesom_xr.cli import main

if __name__ == "__main__":
    sys.exit(main())
