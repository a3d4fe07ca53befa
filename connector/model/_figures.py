"""The figures that stages hand on, topic by topic, under their keys in `metrics.json`.

The function that makes each says what its figures mean, and docs/files.md lists them for users.
"""

from typing import Any, Literal, NotRequired, TypedDict

from connector.support import Array

DynamicsKind = Literal["points", "line", "ring", "cycle", "rotation", "driven", "unclear"]
Chosen = dict[str, Any]
"""Figures whose keys are a component's own choice, since it may be a user's."""


class SessionFacts(TypedDict):
    """One of many sessions. Its name is its file's, or its place in the list."""

    name: str | int
    trials: int
    neurons: int


class RecordingFacts(TypedDict):
    """Of `Recording.describe`."""

    kind: str
    trials: int
    time_bins: int
    shortest_trial: int
    neurons: int
    inputs: int
    bin_width: float | None
    trial_labels: list[str]
    neuron_labels: list[str]
    behaviour: list[str]
    left_out: dict[str, list[int]]
    notes: list[str]
    sessions: NotRequired[list[SessionFacts]]
    time_offset: NotRequired[float]


class LostUnit(TypedDict):
    """A neuron is silent from the `first` to the `last` bin, each as its trial and its step."""

    neuron: int
    first: list[int]
    last: list[int]


class SessionFigures(TypedDict):
    """Of `screen`. An artefact is a trial and a step, and a duplicate is two neurons."""

    artefacts: list[list[int]]
    artefacts_masked: bool
    lost: list[LostUnit]
    lost_masked: bool
    duplicates: list[list[int]]
    drifting: list[int]
    gain: float | None


class Alignment(TypedDict):
    """What brought the sessions into one latent space, and the changes that it leaves open."""

    by: list[str]
    ambiguous: list[str]


class Following(TypedDict):
    """The R² of a session's forecasts under the `common` dynamics, and under its `own`.

    The `p_value` is that its latents depart from the common field only as the others' do."""

    name: str | int
    common: float
    own: float
    p_value: NotRequired[float]
    follows: NotRequired[bool]


class Curve(TypedDict):
    """How well the fields of two sets of so many `sessions` agree: `measured`, and `expected`."""

    sessions: list[int]
    measured: list[float | None]
    expected: list[float]


class SessionsFigures(TypedDict):
    """Of a fit of many sessions. `distinct_neurons` counts once those that several have."""

    alignment: Alignment
    each: list[Following]
    curve: Curve
    distinct_neurons: int


class ContrastFigures(TypedDict):
    """Of `contrast_of`. A change is that from the first of the `values` to the second."""

    label: str
    values: list[Any]
    exchanged: str
    within_sessions: bool
    p_value: float
    dynamics_p_value: float
    tuning_p_value: float
    differs: list[str]
    states: Array
    field_change: Array
    tuning_change: Array | None


class TauFigures(TypedDict):
    """Of `TimeConstant.in_seconds`."""

    estimate: float
    low: float
    high: float
    identified: bool
    tried: Array
    r2: Array


class DelayFigures(TypedDict):
    """Of `Delay.figures`. Times are in seconds, and None where the bin width is not known."""

    bins: int
    estimate: float | None
    low: float | None
    high: float | None
    identified: bool


class RankFigures(TypedDict):
    """Of a `RankCurve`."""

    rank: int
    r2: Array
    error: Array
    clear: bool
    predictive: bool


class ActivationFigures(TypedDict):
    """The R² of hidden neurons under each φ, from the best on."""

    r2: dict[str, float]


class RateScores(TypedDict):
    """Of `score_fit`. A network that came from a file has None, and a fit of spikes has no R²."""

    scored_on: str | None
    rate_r2: NotRequired[float | None]
    rollout_rate_r2: NotRequired[float | None]
    rollout_latent_r2: NotRequired[float | None]


class FitFigures(RateScores):
    """The fitted network's form, with its scores."""

    trainer: str
    rank: int
    alpha: float
    activation: str
    neurons: int
    attractors: int
    contained: bool
    has_indicator: NotRequired[bool]
    notes: tuple[str, ...]


class Ceiling(TypedDict):
    """Of `against_ceiling`."""

    explained: float
    explainable: float
    share: float
    chance: float
    p_value: float


class Ahead(TypedDict):
    """Of `score_ahead`. All are None where the trials are too short."""

    bins: int | None
    r2: float | None
    linear_r2: float | None
    no_change_r2: float | None


class Likeness(TypedDict):
    """Of `likeness`."""

    mean_shift: float
    sd_ratio: float
    states_inside: float
    states_covered: float
    lag_bins: int
    autocorrelation: float
    recorded_autocorrelation: float


class Rival(TypedDict):
    """The R² of its forecasts, and whether the network's are clearly better."""

    r2: float
    beaten: bool


class Rivals(TypedDict):
    """Of `against_rivals`."""

    r2: float
    each: dict[str, Rival]
    single_trials: bool
    tested_directions: Array


class FitTests(TypedDict, total=False):
    """What the finding on the fit rests on. A network that came from a file has none."""

    ceiling: Ceiling
    ahead: Ahead
    simulation: Likeness
    rivals: Rivals


class InputEffect(TypedDict):
    """An input turns the state by `size` degrees, or pushes it by `size` s.d."""

    does: Literal["turns", "pushes"]
    size: float


class Motion(TypedDict):
    """Of `motion_of`."""

    persistence: float | None
    persistence_low: float | None
    persistence_high: float | None
    dwell: float | None
    inputs: list[InputEffect]
    off_line: NotRequired[float]
    summed: NotRequired[float]


class PortraitFigures(TypedDict):
    """Of a `Portrait`, with the names of those that the fit's other starts have."""

    kind: DynamicsKind
    count: int | None
    drift: float | None
    pull: float | None
    period: float | None
    states: Array | None
    speeds: Array | None
    plane: Array | None
    by_start: NotRequired[list[str]]
    motion: NotRequired[Motion]


class DynamicAgreement(TypedDict):
    """Of `dynamic_agreement`."""

    agreement: float
    null: float
    p_value: float
    size: float


class RefitAnswers(TypedDict):
    """What each of two refits found."""

    dynamics: list[str]
    attractors: list[int]
    types: list[int | None]


class OnHalves(RefitAnswers):
    """The refits on halves."""

    of: Literal["trials", "neurons", "sessions"]
    mu_agreement: float
    dynamic_part: NotRequired[DynamicAgreement]


class AtOtherAlphas(RefitAnswers):
    """The refits at two other α."""

    values: tuple[float, float]
    mu_change: list[float]


class Stability(TypedDict, total=False):
    """Of `compare_refits`: both kinds of refit, or why one `failed`."""

    halves: OnHalves
    alpha: AtOtherAlphas
    failed: str


class TypeFigures(TypedDict):
    """The sample's cell types, and what the recorded neurons support."""

    count: int
    supported: int
    tested: bool
    finding: NotRequired[str]
    shares: NotRequired[Array]
    silencing_effect: NotRequired[list[float]]
    attractors_when_silenced: NotRequired[list[int]]
    evidence: NotRequired[dict[str, Any]]
    baseline: NotRequired[dict[str, Any]]
    recorded: NotRequired[dict[str, Any]]
    held_at: NotRequired[str]
    difference_index: NotRequired[dict[str, Any]]
    p_value: NotRequired[float]
    null: NotRequired[dict[str, Any]]
    truth_agreement: NotRequired[float]


class Decoding(TypedDict):
    """Of `decode_experiment`, for one variable."""

    kind: str
    r2: float
    pca: float
    chance: float
    accuracy: NotRequired[float]


class TrialScores(TypedDict):
    """Of `score_trials`."""

    trials: int
    skill: float
    skill_on_average: float
    trials_improved: float
    z_score: float
    skill_on_intact: float
    p_value: float
    moved: NotRequired[Array]


class SBound(TypedDict):
    """Of `GroupMean.bound`. A group that taught nothing has no direction."""

    low: float
    estimate: float
    contradicted: bool
    direction: NotRequired[Array]
    high: NotRequired[float]
    chosen: NotRequired[float]


class Efficacy(TypedDict):
    """Of `efficacy_of`."""

    efficacy: float
    changed: bool


class ExperimentFigures(Efficacy):
    """One of the `perturbed` settings: what was done, and what it taught."""

    group: str
    mode: str
    trials: int
    neurons: int
    S_bound: SBound
    check: NotRequired[TrialScores]
    offset: NotRequired[Array]
    spill: NotRequired[Any]
    through_latents: NotRequired[bool]


class DecodedChange(TypedDict):
    """The share of trials with each of a label's `values`, and that in which it `changed`."""

    label: str
    values: Array
    control: list[float]
    perturbed: list[float]
    changed: float


class PredictionFigures(TypedDict):
    """Of `summarise`, with any `experiments` on the same neurons and any `check` on trials."""

    description: str
    limit: str
    neurons: int
    relative_change: float
    decoded: NotRequired[DecodedChange]
    experiments: NotRequired[list[int]]
    check: NotRequired[TrialScores]


class Connection(TypedDict):
    """Of `wiring_of`. Its `p_value` allows for the number of pairs. If None, a `note` says why."""

    source: Any
    target: Any
    strength: float
    low: float
    high: float
    present: bool
    p_value: float | None
    net: float
    note: str


class Profile(TypedDict):
    """Of `Angles.profile`, in degrees."""

    source: Any
    shift: float
    shift_error: float
    differences: Array
    weights: Array


class Candidate(TypedDict):
    """Of `rank_experiments`, for one group."""

    group: str
    candidate: int
    neurons: int
    range: float
    narrows: float
    error: NotRequired[float]


class DaleFigures(TypedDict):
    """Of `DaleNetwork.figures`, with any label that told the classes apart."""

    size: int
    inhibitory_share: float
    strength: float
    latent_r2: NotRequired[float]
    keeps_dynamics: NotRequired[bool]
    inhibitory_label: NotRequired[str | None]
