"""`python -m pipeline` is the `speedy-da` command."""

from pipeline.cli import main

if __name__ == "__main__":
    main()
