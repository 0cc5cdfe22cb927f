"""The command as a program: `missel`, or `python -m missel`."""

from typing import NoReturn

from missel.pipeline.run.lifetime import exit_after, importing


def main() -> NoReturn:
    with importing():
        from missel import cli

    exit_after(cli.main)


if __name__ == "__main__":
    main()
