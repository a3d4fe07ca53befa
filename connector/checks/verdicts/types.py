"""The finding on cell types: they stand out from mixed controls, and any refits agree."""

from typing import Any

from connector.checks.verdicts.base import Verdict, by_refits, plural, without_refits


def judge_types(metrics: dict[str, Any]) -> Verdict:
    """The controls are the test. Refits can only take its support away."""
    if (types := metrics.get("cell_types")) is None:
        return Verdict("Cell types were not looked for.", "not checked", "Set clustering=gmm.")
    count, more = types["supported"], "Record or pool a few hundred neurons."
    sentence = {
        "too few neurons": "There are too few neurons to tell whether there are cell types.",
        "one population": "No cell types: the recorded neurons look like one population.",
        "structure without groups": "No cell types: the recorded neurons' tuning is not random, "
        "but it forms no separate groups.",
        "types": f"The recorded neurons form {count} cell types.",
    }[types["finding"]]
    if types["count"] != count:
        sentence += f" The sample was cut into {plural(types['count'], 'group')}, as asked."
        return Verdict(sentence, "depends on S", "Compare the groups over experiment=sweep_S.")
    if count == 1:
        untold = types["finding"] == "too few neurons"
        return Verdict(sentence, "not checked" if untold else "not supported", more)
    if "stability" not in metrics:
        return Verdict(sentence, "supported", "Set stability=true to see whether they repeat.")
    return without_refits(sentence, metrics) or by_refits(sentence, count, "types", metrics)
