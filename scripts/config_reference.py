"""Write docs/config.md from the schemas: python scripts/config_reference.py"""

import json
from collections.abc import Iterable
from pathlib import Path

from connector.analysis.perturbation import Perturbation
from connector.cli.job import CacheSettings, JobSettings
from connector.datasets.options import FileOptions
from connector.datasets.synthetic import Benchmark
from connector.pipeline.registry import GROUPS
from connector.pipeline.settings import Settings
from connector.support.component import Component

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
_INTRODUCTION = """\
# Configuration

`scripts/config_reference.py` writes this page from the schemas. Choose an option with
`group=option` and change a key with `key=value`. The first option of a group is its default.
`python run.py --cfg job` prints what a command line composes to.

The presets `experiment=sweep_S`, `sweep_c` and `sweep_K` are in [sweeps.md](sweeps.md).
"""
_SHARED: dict[type[Component], str] = {
    Benchmark: "The six benchmark networks",
    FileOptions: "`file` and `rat_clicks`",
}


def reference() -> str:
    """The page's text."""
    parts = [_INTRODUCTION, "## Top-level keys\n"]
    parts.append(
        _table([*_rows(Settings, ""), *_rows(JobSettings, ""), *_rows(CacheSettings, "cache.")])
    )
    parts += ["## `predict`\n", _table(_rows(Perturbation, "predict."))]
    for group, (_, options) in GROUPS.items():
        parts.append(f"## `{group}`\n")
        shared = {base: _rows(base, f"{group}.") for base in _SHARED if base.group == group}
        for name, cls in options.items():
            parts.append(
                f"**`{group}={name}`.** "
                f"{' '.join((cls.__doc__ or '').split(chr(10) * 2)[0].split())}\n"
            )
            listed = [row for base, rows in shared.items() if issubclass(cls, base) for row in rows]
            if own := [row for row in _rows(cls, f"{group}.") if row not in listed]:
                parts.append(_table(own))
        for base, rows in shared.items():
            parts += [f"**{_SHARED[base]}** also take:\n", _table(rows)]
    return "\n".join(parts)


def _rows(cls: type[Component], prefix: str) -> list[str]:
    return [
        f"| `{prefix}{name}` | "
        f"{'required' if field.is_required() else f'`{_yaml(field.default)}`'} | "
        f"{' '.join((field.description or '').split())} |"
        for name, field in cls.model_fields.items()
        if name not in (*GROUPS, "predict")
    ]


def _yaml(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _table(rows: Iterable[str]) -> str:
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, ""])


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
