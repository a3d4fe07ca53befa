"""The base of every configurable step: typed, immutable settings that check themselves."""

from dataclasses import asdict
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from connector.errors import ConfigError, suggest


class Component(BaseModel):
    """Settings as fields, with one main method in each subclass.

    The fields are the component's config schema and the settings part of its cache key. An
    unknown key, a wrong type or a value out of range raises `ConfigError` on construction.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
    group: ClassVar[str] = ""
    """The config group, which prefixes a key in messages."""

    @classmethod
    def redefault(cls, name: str, default: Any) -> Any:
        """For a subclass: the field `name`, with its limits and meaning, at another default."""
        field = cls.model_fields[name]
        limits = {key: value for limit in field.metadata for key, value in asdict(limit).items()}
        return Field(default, description=field.description, **limits)

    def __init__(self, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise ConfigError(self._explain(error, settings)) from None

    @classmethod
    def _explain(cls, error: ValidationError, settings: dict[str, Any]) -> str:
        prefix = f"{cls.group}." if cls.group else ""
        first = error.errors()[0]
        name = str(first["loc"][0])
        if first["type"] == "extra_forbidden":
            known = (prefix + field for field in cls.model_fields)
            return f"There is no setting {prefix}{name}. {suggest(prefix + name, known)}"
        if first["type"] == "missing" and name not in settings:
            meaning = cls.model_fields[name].description or ""
            return f"{prefix}{name} must be set. {meaning}"
        wanted = dict.fromkeys(
            problem["msg"].removeprefix("Input should be ")
            for problem in error.errors()
            if problem["loc"][0] == name
        )
        return f"{prefix}{name}={settings.get(name)} is not allowed: use {', or '.join(wanted)}."
