"""What a model file holds: each part's keys, and what is made of them.

The file is defined here, not by the classes, and `make docs` lists it. To change what a released
format holds, raise `FORMAT_VERSION` and add a reader to `legacy/`.
"""

from operator import getitem
from typing import Any

from spadapt.basis.records import AdmmTrace, Choice
from spadapt.basis.trend import TrendNetwork
from spadapt.data.calendar import Clock
from spadapt.data.features import FeatureCoding
from spadapt.data.geometry import Geometry
from spadapt.data.network import Network
from spadapt.data.sites import Sites
from spadapt.faults.detector import Detector
from spadapt.faults.regression import SiteRegression
from spadapt.faults.rules import Rules
from spadapt.faults.screen import Screen
from spadapt.faults.stuck import Runs
from spadapt.labels.biases import SiteBiases
from spadapt.labels.fitted import LabelModel
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import Coding
from spadapt.mean.drift import Drift
from spadapt.mean.forest import Forest
from spadapt.mean.residuals import Reweighting
from spadapt.mean.scales import SiteScales
from spadapt.mean.stages import Stages
from spadapt.mean.trend import Trend
from spadapt.model.model import Model
from spadapt.model.process import Process
from spadapt.paper.autoregression import ScoreAutoregression
from spadapt.paper.low_rank import LowRankModel
from spadapt.response.detection_limits import Marginal
from spadapt.response.directions import Circle
from spadapt.response.point_mass import Indicator, PointMass
from spadapt.response.quantities import Amount, Direction
from spadapt.response.scale import Scale
from spadapt.rivals.leaning import Leaning
from spadapt.rivals.methods import Rivals
from spadapt.rivals.neighbours import NeighbourRegression
from spadapt.rivals.recent_errors import RecentErrors
from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings
from spadapt.space.field import FieldModel
from spadapt.space.kriging import VarianceScaling
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Tiling
from spadapt.space.patch import Anchors, Blend
from spadapt.storage.parts import OneOf, Part
from spadapt.time.dynamics import Dynamics, Innovations
from spadapt.time.inputs import UsualInputs
from spadapt.time.memory import Terms
from spadapt.time.volatility import Volatility
from spadapt.time.weeks import Week
from spadapt.validation.conformal import Conformal
from spadapt.validation.ranges import Ranges
from spadapt.validation.summary import Score

FORMAT_VERSION = 3

GEOMETRY = Part(Geometry, "lonlat centre axes")
NETWORK = Part(
    Network,
    "coords labels features feature_neighbours classes",
    geometry=GEOMETRY,
    coding=Part(FeatureCoding, "powers limit"),
)
SITES = Part(Sites, tensors="points features ids")
TREND = Part(
    Trend,
    "centre inverse_scale periods coefficients reach",
    drift=Part(Drift, "places speeds middle neighbours"),
)
PERCEPTRON = Part(TrendNetwork.from_state, tensors="state", take=lambda network, _: network.state())
STAGES = Part(
    Stages,
    "trend_limit",
    reweighting=Part(Reweighting, "weight centre nothing"),
    trend=PERCEPTRON,
    forest=Part(Forest, "roots children features thresholds values known"),
)

KERNEL = Part(MaternKernel, tensors="variances metrics feature_rates level slopes nugget")
ANCHORS = Part(Anchors, tensors="bias basis score_root extra_variance", sites=SITES)
BLEND = Part(Blend, "fine_weight taper persistence drift borrowed")
SCALING = Part(
    VarianceScaling,
    "gap_ratio new_ratio prior_readings local_sites gap_floor kernel_parameters "
    "feature_parameters hole_ratio hole_local_share empty_ratio",
)
TILING = Part(
    Tiling,
    "dense_limit tile_size near far thinning joint_sources joint_series silent_cells window_cells",
)
FIELD = Part(
    FieldModel,
    "offset zero_if_empty",
    anchors=ANCHORS,
    fine=KERNEL,
    bias_kernel=KERNEL,
    blend=BLEND,
    scaling=SCALING,
    tiling=TILING,
)
LOW_RANK = Part(LowRankModel, "noise_variance knots", "basis rotation score_variances", sites=SITES)

VOLATILITY = Part(
    Volatility,
    "level level_spread smoothing filtering of_gaps lengths longest optimism step_optimism "
    "brief slow prior_readings local_sites wildest half_depth level_range",
)
SCALE = Part(Scale, "lower upper power origin unit foot top")
RIVALS = Part(
    Rivals,
    "periods unit cycles fading",
    scale=SCALE,
    neighbours=Part(NeighbourRegression, "sites intercepts slopes weights"),
    recent_errors=Part(RecentErrors, "leads coefficients rates"),
)
DYNAMICS = Part(
    Dynamics,
    "bridge instants start_weight readings knots gains strides advection links cycles start_gains "
    "local_gains lasting_share persistence patience fading fading_power nudging_onset "
    "learned_share least_bias_share spans room start_ratios",
    clock=Part(Clock, "unit step"),
    terms=Part(Terms, "order level_rates period cycle_rates"),
    inputs=Part(UsualInputs, "layers scales means cycles"),
    innovations=Part(Innovations, "log_ratios weight sample"),
    volatility=VOLATILITY,
    week=Part(Week, "means start pace"),
    leaning=Part(Leaning, "names weights reach lengths", rivals=RIVALS),
)
AUTOREGRESSION = Part(
    ScoreAutoregression,
    "level_rate leftover_persistence persistence optimism memories fading recent_steps prior_steps",
    "mean transition innovation leftover_variance step_means",
)
TRACE = Part(
    AdmmTrace,
    "primal dual converged off_basis_max off_basis_relative basis_steps basis_seconds "
    "seconds_per_sweep",
)
_OF_PROCESS: dict[str, Any] = {
    "mean": STAGES,
    "space": OneOf(field=FIELD, low_rank=LOW_RANK),
    "choice": Part(Choice, "rank smoothness sparsity"),
    "trace": TRACE,
    "dynamics": DYNAMICS,
    "autoregression": AUTOREGRESSION,
    "site_scales": Part(SiteScales, "ratios means"),
}
_ARRAYS = "scores explained_variance"
_UNWEIGHTED = Part(Process, "scale trials unweighted", _ARRAYS, **_OF_PROCESS)
PROCESS = Part(Process, "scale trials", _ARRAYS, **_OF_PROCESS, unweighted=_UNWEIGHTED)

INDICATOR = Part(Indicator, "limits level unit between step softening extent")
AMOUNT = Part(
    Amount,
    "has_baseline zero_is_missing",
    marginal=Part(Marginal, "mean std"),
    scale=SCALE,
    point_mass=Part(PointMass, "location log_spread widest most_std", indicator=INDICATOR),
)
DIRECTION = Part(Direction, "has_baseline", circle=Part(Circle, "period start prevailing widest"))
REGRESSION = Part(SiteRegression, "coefficients scales slopes threshold")
SCREEN = Part(
    Screen,
    "baseline_weight level offsets offset_spread neighbours dispersion impossible interval",
    in_space=REGRESSION,
    in_time=REGRESSION,
    rules=Part(
        Rules,
        "least_witnesses clip nearest borne_out outlying in_space gross calm moved abrupt "
        "own_jump shortest_episode longest_burst longest_open plausible wild",
    ),
)
DETECTOR = Part(Detector, "ceiling plateau side", screen=SCREEN, runs=Part(Runs, "least resting"))
LATENT = Part(
    LatentModel,
    tensors="intercepts gains bias_gains amplitudes",
    biases=Part(SiteBiases, tensors="values rest", sites=SITES, kernel=KERNEL, tiling=TILING),
    kernel=KERNEL,
    low_rank=LOW_RANK,
    tiling=TILING,
)

SHARED: dict[str, Any] = {"network": NETWORK, "mean": OneOf(trend=TREND), "processes": PROCESS}
READINGS = Part(
    Model,
    "needs_baseline reading seconds is_total",
    **SHARED,
    quantity=OneOf(amount=AMOUNT, direction=DIRECTION),
    detectors=DETECTOR,
    conformal=Part(Conformal, "gaps new_sites smoothed_gaps filtered_gaps"),
    scores=Part(Score, "hidden cells rmse coverage rival rival_rmse"),
    ranges=Part(Ranges, "readings baseline levels departure"),
)
CODING = Part(Coding, "family width")
LABELS = Part(
    LabelModel, "needs_baseline reading closed_form", **SHARED, coding=CODING, latent=LATENT
)
PARAMETERS = Part(
    dict,
    "builtin_trend device family fine_scale limits n_trials period progress random_state rank "
    "robust smoothness solver sparsity temporal transform",
    take=getitem,
    schedule=Part(
        AdmmSchedule,
        "rho batch_size max_iterations min_iterations tolerance basis_every freeze_after",
    ),
    trend=Part(TrendSettings, "hidden learning_rate warmup_epochs"),
    basis=Part(BasisSettings, "bce_variant shrinkage variance_share"),
    search=Part(SearchSettings, "criterion penalty_range"),
)
MODEL = OneOf(readings=READINGS, labels=LABELS)
FILE = Part(dict, "timings metadata", take=getitem, parameters=PARAMETERS, model=MODEL)
