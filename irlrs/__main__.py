"""`python -m irlrs` is the `irlrs` command."""

from irlrs.cli import main

if __name__ == "__main__":
    main()
