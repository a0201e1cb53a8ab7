"""``python -m xkrige``"""

from xkrige.cli import main

if __name__ == "__main__":
    main()
