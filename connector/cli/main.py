"""The command `connector`, which is also `python run.py`."""

from connector.cli.exits import clean_exit


def main() -> None:
    """Run the pipeline once, or a sweep with `-m`, under Hydra's overrides."""
    with clean_exit():
        # Importing torch takes seconds, in which Ctrl-C should already end cleanly.
        from connector.cli.launch import launch

        launch()
