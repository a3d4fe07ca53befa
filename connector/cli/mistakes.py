"""Hydra's composition errors, reworded to name the mistake and the nearest right spelling."""

import re
from collections.abc import Sequence

from hydra.errors import MissingConfigException

from connector.cli.schemas import known
from connector.errors import suggest

_LAUNCHER_EXTRAS = {"joblib": "joblib", "parallel": "joblib", "submitit": "slurm", "slurm": "slurm"}


def explain(error: Exception, arguments: Sequence[str]) -> str:
    """One or two lines for an error that Hydra raised over these command-line arguments."""
    text = str(error).strip() or str(error.__cause__).strip()
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        extra = _LAUNCHER_EXTRAS.get(name.split("_")[0])
        if group == "hydra/launcher" and extra and name.startswith(("joblib", "submitit")):
            return f"The {name} launcher is not installed. In the clone: pip install '.[{extra}]'"
        return f"{group}={name} is not an option. {suggest(name, error.options or [])}"
    if found := re.search(r"Could not override '([^']+)'", text):
        return _unknown_key(found[1], arguments)
    if re.search("grammar|extraneous input|mismatched input|LexerNoViable", text):
        return (
            f"An override cannot be parsed ({text.splitlines()[0]}). Write each as key=value, "
            "and quote a value that has spaces, commas or brackets: \"dataset.path='my file.npz'\"."
        )
    return " ".join(line.strip() for line in text.splitlines()[:4])


def _unknown_key(key: str, arguments: Sequence[str]) -> str:
    group, _, name = key.partition(".")
    groups = known()["groups"]
    top = [*known()["top"], *groups, "experiment"]
    top += [f"{section}.{field}" for section, keys in known()["sections"].items() for field in keys]
    if group not in groups or not name:
        keys = ((g, each["keys"]) for g in groups for each in groups[g].values())
        nested = sorted({f"{g}.{field}" for g, fields in keys for field in fields})
        same = [other for other in nested if other.endswith(f".{key}")]
        if same:
            return f"There is no setting {key}. Did you mean '{same[0]}'?"
        return f"There is no setting {key}. {suggest(key, top + nested if '.' in key else top)}"

    options = groups[group]
    chosen = [a.partition("=")[2].split(",")[0] for a in arguments if a.startswith(f"{group}=")]
    option = chosen[-1] if chosen and chosen[-1] in options else next(iter(options))
    if owners := [other for other, each in options.items() if name in each["keys"]]:
        choices = " or ".join(f"{group}={owner}" for owner in owners)
        return f"{key} is not a setting of every {group} chosen here. It needs {choices}."
    fields = [f"{group}.{field}" for field in options[option]["keys"]]
    return f"There is no setting {key}. {suggest(key, fields)}"
