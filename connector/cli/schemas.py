"""The components' keys as Hydra schemas, and the config folder that selects among them.

Importing the components takes seconds, since they need torch. So their keys, defaults and limits
are read from `schemas.json`, which `scripts/write_schemas.py` writes, and `--help` or a mistyped
value needs none of them.
"""

import functools
import json
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING, Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from omegaconf import MISSING, DictConfig, OmegaConf
from pydantic_core import SchemaValidator, ValidationError, core_schema

from connector.errors import ConfigError, explain_invalid

if TYPE_CHECKING:
    from connector.cli.job import Job

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""A wheel carries `conf` inside the package, and a checkout has it alongside."""
SCHEMA_FILE = Path(__file__).with_suffix(".json")


@functools.cache
def known() -> dict[str, Any]:
    """The `top` keys, those of each of the `sections`, and those of each option of the `groups`."""
    return dict(json.loads(SCHEMA_FILE.read_text("utf-8")))


def register_schemas() -> None:
    """Store each option's schema as `schema/GROUP/OPTION`, for its file in `conf` to extend."""
    store = ConfigStore.instance()
    sections = {name: _defaults(keys) for name, keys in known()["sections"].items()}
    store.store(group="schema", name="top", node=_defaults(known()["top"]) | sections)
    for group, options in known()["groups"].items():
        for name, option in options.items():
            node = {"_target_": option["target"], **_defaults(option["keys"])}
            store.store(group=f"schema/{group}", name=name, node=node)


def check_values(config: DictConfig) -> dict[str, Any]:
    """A composed config as plain values, once each has its own type and range."""
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=False)
    _check("", known()["top"], values)
    for name, keys in known()["sections"].items():
        _check(name, keys, values[name])
    for group, options in known()["groups"].items():
        values[group] = {key: value for key, value in values[group].items() if value != MISSING}
        for option in options.values():  # A user's own class is checked when it is built.
            if option["target"] == values[group].get("_target_"):
                _check(group, option["keys"], values[group])
    return dict(values)


def job_from(config: DictConfig) -> "Job":
    """The job that a composed config describes."""
    values = check_values(config)
    from connector.cli.job import Job

    return Job.of(values)


def compose_job(*overrides: str) -> "Job":
    """The job that `python run.py OVERRIDES` would run."""
    register_schemas()
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        return job_from(compose("config", list(overrides)))


def help_text() -> str:
    """What Hydra's `--help` prints, without the seconds that it takes to list the groups."""
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        config = compose("config", return_hydra_config=True)
    groups = {group: list(options) for group, options in known()["groups"].items()}
    groups["experiment"] = sorted(file.stem for file in CONFIG_DIR.glob("experiment/*.yaml"))
    listed = "".join(f"{group}: {', '.join(options)}\n" for group, options in groups.items())
    settings = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    text = Template(config.hydra.help.template)
    return text.substitute(APP_CONFIG_GROUPS=listed, CONFIG=OmegaConf.to_yaml(settings))


def _defaults(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: schema.get("default", MISSING) for name, schema in keys.items()}


def _check(group: str, keys: dict[str, Any], values: Any) -> None:
    if not isinstance(values, dict):
        raise ConfigError(
            f"{group}={values} is not allowed: set its keys, such as {group}.{min(keys)}."
        )
    fields = {
        name: core_schema.typed_dict_field(schema, required="default" not in schema)
        for name, schema in keys.items()
    }
    config = core_schema.CoreConfig(allow_inf_nan=False, coerce_numbers_to_str=True)
    try:
        SchemaValidator(core_schema.typed_dict_schema(fields, config=config)).validate_python(
            values
        )
    except ValidationError as error:
        meanings = {name: s.get("metadata", {}).get("meaning", "") for name, s in keys.items()}
        raise ConfigError(explain_invalid(error, values, group, meanings)) from None
