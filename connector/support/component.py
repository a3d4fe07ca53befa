"""The base of every configurable step: typed, immutable settings that check themselves."""

from dataclasses import asdict
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from connector.errors import ConfigError, explain_invalid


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
            meanings = {name: f.description or "" for name, f in type(self).model_fields.items()}
            raise ConfigError(explain_invalid(error, settings, self.group, meanings)) from None
