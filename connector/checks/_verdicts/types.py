"""The finding on cell types: they stand out from mixed controls, and any refits agree."""

from connector.checks._records import Measures
from connector.checks._verdicts.base import Verdict, by_refits, has_few_neurons, plural


def judge_types(run: Measures) -> Verdict:
    """The controls are the test. Refits can only take its support away."""
    if (types := run.cell_types) is None:
        return Verdict("Cell types were not looked for.").judged(
            "not checked", "Set clustering=gmm."
        )
    count = types["supported"]
    more = "Record or pool a few hundred neurons." * has_few_neurons(run)
    answers = {
        "too few neurons": "There are too few neurons to tell whether there are cell types.",
        "one population": "No cell types: the recorded neurons look like one population.",
        "structure without groups": "No cell types: the recorded neurons' tuning is not random, "
        "but it forms no separate groups.",
        "types": f"The recorded neurons form {count} cell types.",
    }
    claim = Verdict(answers[types["finding"]])
    if types["count"] != count:
        claim = claim.adding(
            f"The sample was cut into {plural(types['count'], 'group')}, as asked."
        )
        return claim.judged("depends on S", "Compare the groups over experiment=sweep_S.")
    if count == 1:
        if types["finding"] == "too few neurons":
            return claim.judged("not checked", more)
        return claim.failing("stands out from mixed neurons", more)
    if run.stability is None:
        return claim.judged("supported", "Set stability=true to see whether they repeat.")
    return by_refits(claim, count, "types", run)
