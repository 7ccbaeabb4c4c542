"""``python -m netdesign``."""

from netdesign.cli import main

if __name__ == "__main__":
    main()
