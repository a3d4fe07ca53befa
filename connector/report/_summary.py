"""What a run found, in words, for the report and the console."""

from typing import Any

import numpy as np

from connector.checks._records import Measures
from connector.checks._session import session_notes
from connector.checks._verdicts import Verdict, judge, plural
from connector.checks._verdicts.dynamics import shape_of
from connector.checks.behaviour import gain_over_chance
from connector.checks.findings import RunRecord
from connector.errors import listing
from connector.model._figures import DelayFigures
from connector.model._sessions import called
from connector.support import duration

TOPICS = {
    "fit": "Fit",
    "dynamics": "Dynamics",
    "mu": "μ",
    "types": "Cell types",
    "prediction": "Prediction",
}
QUESTIONS = {
    "fit": "Does a low-rank network describe the recording?",
    "dynamics": "What does the network do?",
    "mu": "Do the data fix the connectivity?",
    "types": "Are there cell types?",
    "prediction": "Does the predicted experiment hold?",
}
_ALIGNED_BY = {
    "inputs": "their inputs",
    "conditions": "their trials' conditions",
    "neurons": "the neurons or labelled groups that they share",
    "dynamics": "the dynamics",
}
_AMBIGUOUS = {
    "turn": "a turn",
    "mirror": "a mirror image",
    "exchange": "an exchange of like states",
}
_SHIFT = 15
"""Degrees. Cells whose true shift is none are given up to about this much."""
_YES_OR_NO = {"supported": "Yes. ", "not supported": "No. "}


def answers(verdicts: dict[str, Verdict]) -> dict[str, tuple[str, str]]:
    """Each finding as the answer to its question, and the evidence for it."""
    found = {}
    for name, verdict in verdicts.items():
        is_yes_or_no = name in ("fit", "mu") and not verdict.is_withdrawn
        opening = _YES_OR_NO.get(verdict.status, "") if is_yes_or_no else ""
        found[name] = opening + verdict.answer, verdict.evidence
    return found


def about_session(run: Measures) -> str:
    """Any drift and gain. What else a look at the session found is among the warnings."""
    return " ".join(session_notes(run.session)) if run.session else ""


def about_sessions(run: Measures) -> tuple[str, str] | None:
    """Whether many sessions follow one circuit; and how they were aligned, and what more add."""
    if (found := run.sessions) is None:
        return None
    each, (by, ambiguous) = found["each"], (found["alignment"][key] for key in ("by", "ambiguous"))
    answer = f"All {len(each)} sessions follow the common dynamics."
    if apart := [called(own["name"]) for own in each if not own["follows"]]:
        answer = f"Not all {len(each)} follow the common dynamics. Apart: {listing(apart)}."
    elif np.mean([own["common"] for own in each]) <= 0:
        answer = "That cannot be told: the common dynamics foretell nothing in these sessions."
    common, own = (np.median([row[key] for row in each]) for key in ("common", "own"))
    shared = _in_turn([_ALIGNED_BY[name] for name in by])
    shared += " alone" * (list(by) == ["dynamics"])
    words = [
        f"The median R² of their forecasts is {common:.2g}, and {own:.2g} under fits of their own.",
        f"They were brought into one latent space by {shared}."
        if by
        else "Nothing that they share says clearly how their latents correspond.",
    ]
    if ambiguous:
        open_ = _in_turn([_AMBIGUOUS[name] for name in ambiguous])
        words.append(
            f"That leaves open {open_} of each session against the others. The kind of dynamics "
            "does not depend on that, but a comparison of loadings between sessions does."
        )
    now, later = (found["curve"]["expected"][count - 1] for count in (len(each), 2 * len(each)))
    words.append(
        f"Another {len(each)} sessions would be expected to agree with these on the field at "
        f"{now:.2f}, and two sets of {2 * len(each)} at {later:.2f}."
    )
    return answer, " ".join(words)


def _in_turn(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def about_contrast(run: Measures) -> tuple[str, str] | None:
    """Whether the circuit differs between the two values of a label, and the evidence."""
    if (found := run.contrast) is None:
        return None
    first, second = found["values"]
    between, p = f"between {found['label']} = {first} and {second}", f"p = {found['p_value']:.2g}"
    answer = f"No difference {between} was found ({p}), which does not show that there is none."
    if differs := found["differs"]:
        verb = "differs" if list(differs) == ["tuning"] else "differ"
        answer = f"The {' and the '.join(differs)} {verb} {between} ({p})."
    within = " within each session" * (found["within_sessions"] and run.sessions is not None)
    evidence = (
        f"For the dynamics p = {found['dynamics_p_value']:.2g}, and for the tuning "
        f"{found['tuning_p_value']:.2g}, when {found['exchanged']} are exchanged at random{within}."
    )
    if not found["within_sessions"] and found["exchanged"] != "sessions":
        evidence += (
            " With so few sessions of a value, this shows that these sessions differ, and not "
            "that the label is the cause."
        )
    return answer, evidence


def about_wiring(run: Measures) -> str:
    """The connections between groups that were found, and any shifts round a ring."""
    words = []
    for profiles in (run.shifts or {}).values():
        clear = (row for row in profiles if abs(row["shift"]) > max(3 * row["shift_error"], _SHIFT))
        if shifted := "; ".join(f"{row['source']} by {row['shift']:+.0f}°" for row in clear):
            words.append(f"Outputs are shifted round the ring: {shifted}.")
    for label, rows in (run.wiring or {}).items():
        between = [row for row in rows if row["source"] != row["target"]]
        if found := [f"{row['source']} → {row['target']}" for row in between if row["present"]]:
            words.append(f"By {label}: {listing(found)}.")
        elif all(row["note"] for row in between):
            words.append(f"By {label}, the tunings are too alike to tell who drives whom.")
        else:
            words.append(f"By {label}, no group was found to drive another.")
    if words and judge(run)["mu"].status == "not supported":
        words.insert(0, "The data do not fix the connectivity, so this is only what one fit has.")
    return " ".join(words)


def about_next_experiment(run: Measures) -> str:
    """Whether the first of the ranked groups stands out from the second."""
    if len(rows := run.next_experiment or []) > 1:
        first, second = rows[:2]
        doubt = np.hypot(first.get("error", 0), second.get("error", 0))
        if first["narrows"] - second["narrows"] < 2 * doubt:
            return "No one of these groups would clearly teach the most, if it were silenced."
    return "Silencing the first of these groups would teach the most."


def about_behaviour(run: Measures) -> str:
    """What the latents tell best of the experiment, in a sentence."""
    rows = run.behaviour or {}
    gains = {name: gain_over_chance(row) for name, row in rows.items()}
    if not rows or gains[best := max(gains, key=lambda name: gains[name])] < 0.1:
        return "The latents say little of the trials' labels or of the behaviour." * bool(rows)
    row = rows[best]
    measure = "an accuracy" if row["kind"] == "category" else "an R²"
    return (
        f"The latents tell {best} best, with {measure} of {row['r2']:.2f} on held-out data. "
        f"Principal components reach {row['pca']:.2f}."
    )


def headline_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each finding with its status, and then the details."""
    rows, run = [], Measures.of(found.metrics)
    for name, row in found.metrics["findings"].items():
        advice = f" Test that failed: {row['failed_test']}." if row.get("failed_test") else ""
        advice += f" Next: {row['next']}" if row["next"] else ""
        rows.append((f"{TOPICS[name]} ({row['status']})", row["sentence"] + advice))
    further = {"Behaviour": about_behaviour(run), "S": about_S(run), "Dale's law": about_dale(run)}
    further["Session"] = about_session(run)
    further["Wiring"] = about_wiring(run)
    further["Sessions"] = " ".join(about_sessions(run) or ())
    further["Contrast"] = " ".join(about_contrast(run) or ())
    rows += [(topic, sentence) for topic, sentence in further.items() if sentence]
    return rows + detail_rows(found)


def about_dale(run: Measures) -> str:
    """What any network that obeys Dale's law is, and whether it kept the dynamics."""
    if (dale := run.dale) is None:
        return ""
    signs = f"{dale['inhibitory_share']:.0%} inhibitory cells"
    if dale["inhibitory_label"]:
        signs += f", which have the tuning of the recorded ones with {dale['inhibitory_label']}"
    verdict = "can be had" if dale["keeps_dynamics"] else "were not kept"
    return (
        f"A network of {dale['size']:,} neurons was drawn with {signs}. The fit's dynamics "
        f"{verdict} with these signs: simulated, its latents have an R² of "
        f"{dale['latent_r2']:.3g}. Its "
        f"excitation and inhibition cancel, and are {dale['strength']:.2g} times as strong as its "
        "low-rank part. It is one network of many that obey the law, and does not tell which "
        "recorded cells inhibit."
    )


def about_S(run: Measures) -> str:
    """What the perturbed groups say of S, and what they leave free; nothing without any."""
    if run.perturbed is None:
        return ""
    bounds = [row["S_bound"] for row in run.perturbed if row["S_bound"]["low"] > 0]
    if not bounds:
        return "No group's n was shown to differ from μ, so S is free in every direction."
    rank, most = run.fit["rank"], max(bound["low"] for bound in bounds)
    bounded = int(np.linalg.matrix_rank([bound["direction"] for bound in bounds], tol=0.2))
    verdict = "The chosen S allows that."
    if any(bound["contradicted"] for bound in bounds):
        verdict = "The chosen S contradicts that, and was raised for the sampled networks."
    return (
        f"Along a perturbed group's direction, n has a variance of at least {most:.2g} about μ. "
        f"{verdict} S is still free upwards, and has no bound in {rank - bounded} of its "
        f"{plural(rank, 'direction')}."
    )


def detail_rows(found: RunRecord) -> list[tuple[str, str]]:
    """One (topic, sentence) for each part of the method."""
    run = Measures.of(found.metrics)
    fit, sample = run.fit, run.sample
    chosen = " The rank was chosen from the data." if run.rank else ""
    chosen += " The activation was chosen from the data." if run.activation else ""
    network = (
        f"A rank-{fit['rank']} {fit['activation']} network ({fit['trainer']}, α = "
        f"{fit['alpha']:.3g}) was fitted to {fit['neurons']:,} neurons over "
        f"{plural(run.recording['trials'], 'trial')}.{chosen}"
    )
    how = "Its neurons are independent draws."
    if (moved := sample.get("n_change")) is not None:
        how = f"Its n was matched to the fit's dynamics, and moved by {moved:.2g} in mean square."
    drawn = (
        f"The field of a new network of {sample['size']:,} neurons explains "
        f"{sample['field_r2']:.1%} of the variance of the fit's. {how}"
    )
    if shape_of(run).kind == "points":
        drawn += f" It has {plural(sample['attractors'], 'point attractor')}."
    rows = [("Network", network), ("Sample", drawn), ("Prior on μ", _prior(run.ridge))]
    if (tau := run.tau) and tau["identified"]:
        low, best, high = map(duration, (tau["low"], tau["estimate"], tau["high"]))
        rows.append(("τ", f"The inputs put τ at {best}, between {low} and {high}."))
    if (delay := run.input_delay) and delay["identified"]:
        rows.append(("Delay", f"The inputs arrive {delay_in_words(delay)} late."))
    if run.cell_types and (p_value := run.cell_types.get("p_value")) is not None:
        rows.append(("Null test", f"Against one-population surrogates, p = {p_value:.2f}."))
    if "sampled_field_mse" in (truth := run.truth or {}):
        mu = f", and the error of μ is {truth['mu_error']:.3g}" if "mu_error" in truth else ""
        error = f"{truth['sampled_field_mse']:.1e}{mu}"
        rows.append(("Truth", f"Against the true network, the sample's field MSE is {error}."))
    return rows


def delay_in_words(delay: DelayFigures) -> str:
    """Such as "40 ms (30 ms to 50 ms)"."""
    best, low, high = delay["estimate"], delay["low"], delay["high"]
    if best is None or low is None or high is None:
        return plural(delay["bins"], "bin")
    return duration(best) + f" ({duration(low)} to {duration(high)})" * (low < high)


def _prior(ridge: dict[str, Any]) -> str:
    if "posterior_covariance" in ridge:
        return "μ is the posterior mean under the Gaussian prior that was given."
    if ridge.get("c") == "auto":
        smooth = f"smooth in the loadings (λ = {ridge['lambda']:.1e})"
        forms = {
            "affine": "linear in the loadings",
            "smooth": smooth,
            "both": f"partly linear and partly {smooth}",
        }
        return (
            "The prior on μ was chosen from the data, which favour a μ that is "
            f"{forms[ridge['form']]}."
        )
    if "c" in ridge:
        return (
            f"μ is the paper's ridge estimate at c = {ridge['c']:g} (λ = {ridge['lambda']:.1e} "
            "per time bin)."
        )
    return "μ comes from your own estimator."
