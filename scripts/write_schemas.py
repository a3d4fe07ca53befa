"""Write connector/cli/schemas.json from the components: python scripts/write_schemas.py"""

import json
from typing import Any

from connector.analysis.perturbation import Perturbation
from connector.cli.job import CacheSettings, JobSettings
from connector.cli.schemas import SCHEMA_FILE
from connector.pipeline.registry import GROUPS, target
from connector.pipeline.settings import Settings
from connector.support.component import Component


def schemas() -> str:
    """The file's text, with one key on each line."""
    tree = {
        "top": _keys(Settings) | _keys(JobSettings),
        "sections": {"predict": _keys(Perturbation), "cache": _keys(CacheSettings)},
        "groups": {
            group: {
                name: {"target": target(cls), "keys": _keys(cls)} for name, cls in options.items()
            }
            for group, (_, options) in GROUPS.items()
        },
    }
    return _layout(tree) + "\n"


def _keys(cls: type[Component]) -> dict[str, Any]:
    """Each key's schema in pydantic's terms, with its default. A required one has its meaning."""
    cls.model_rebuild()
    model: Any = cls.__pydantic_core_schema__
    while model["type"] != "model-fields":
        model = model["schema"]
    keys = {}
    for name, field in cls.model_fields.items():
        if name not in (*GROUPS, "predict"):
            schema = _bare(model["fields"][name]["schema"])
            keys[name] = (
                schema | {"metadata": {"meaning": field.description}}
                if field.is_required()
                else schema
            )
    return keys


def _bare(schema: Any) -> Any:
    if isinstance(schema, dict):
        return {key: _bare(value) for key, value in schema.items() if key != "metadata"}
    return [_bare(item) for item in schema] if isinstance(schema, list) else schema


def _layout(tree: Any, depth: int = 0) -> str:
    if not isinstance(tree, dict) or "type" in tree or not tree:
        return json.dumps(tree)
    lines = (
        f'{" " * (depth + 1)}"{key}": {_layout(value, depth + 1)}' for key, value in tree.items()
    )
    return "{\n" + ",\n".join(lines) + "\n" + " " * depth + "}"


if __name__ == "__main__":
    SCHEMA_FILE.write_text(schemas(), encoding="utf-8")
