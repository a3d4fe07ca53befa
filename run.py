"""The entry point: `python run.py [overrides]`. The installed command `connector` is the same."""

from connector.cli.main import main

if __name__ == "__main__":
    main()
