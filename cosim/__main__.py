import sys

from cosim.cli import start

if __name__ == "__main__":
    sys.exit(start())
