import sys

from rgs_cvx.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
