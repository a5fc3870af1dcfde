"""The records that a model file may hold: a tag, a class and the names of its fields.

The file is defined by this table and by docs/model-file.md, not by the classes. To change what a
released format holds, raise `FORMAT_VERSION` and add a step to `migrations`.
"""

from typing import NamedTuple

from spadapt.baseline.inputs import Inputs
from spadapt.baseline.trend import Trend
from spadapt.basis.admm import AdmmTrace
from spadapt.data.geometry import Geometry
from spadapt.data.network import Network
from spadapt.data.sites import Sites
from spadapt.faults.detector import Detector
from spadapt.faults.regression import SiteRegression
from spadapt.faults.rules import Rules
from spadapt.faults.screen import Screen
from spadapt.faults.stuck import Runs
from spadapt.fitting.search import Choice
from spadapt.labels.biases import SiteBiases
from spadapt.labels.fitted import FittedLabels
from spadapt.labels.model import LatentModel
from spadapt.labels.steps import Coding
from spadapt.observation.model import Observed
from spadapt.prediction.calibration import Calibration
from spadapt.prediction.fitted import Fitted
from spadapt.response.directions import Circle
from spadapt.response.point_mass import Indicator, PointMass
from spadapt.response.quantities import Amount, Direction
from spadapt.response.scale import Scale
from spadapt.settings import AdmmSchedule, BasisSettings, SearchSettings, TrendSettings
from spadapt.space.field import FieldModel
from spadapt.space.kriging import VarianceScaling
from spadapt.space.low_rank import LowRankModel
from spadapt.space.matern import MaternKernel
from spadapt.space.neighbourhoods import Tiling
from spadapt.space.patch import Anchors, Blend
from spadapt.stepwise.autoregression import ScoreAutoregression
from spadapt.time.clock import Clock
from spadapt.time.dynamics import Dynamics, Innovations
from spadapt.time.inputs import UsualInputs
from spadapt.time.memory import Terms
from spadapt.time.volatility import Volatility

FORMAT_VERSION = 2


class Record(NamedTuple):
    kind: type
    fields: str


RECORDS = {
    "clock": Record(Clock, "unit step"),
    "dynamics": Record(
        Dynamics,
        "clock bridge instants terms start_weight readings knots gains strides advection links "
        "cycles inputs start_gains local_gains innovations volatility "
        "lasting_share persistence patience fading",
    ),
    "innovations": Record(Innovations, "log_ratios weight sample"),
    "terms": Record(Terms, "order level_rates period cycle_rates"),
    "usual_inputs": Record(UsualInputs, "layers scales means cycles"),
    "volatility": Record(
        Volatility,
        "level level_spread smoothing filtering optimism brief slow prior_readings local_sites",
    ),
    "admm_schedule": Record(
        AdmmSchedule,
        "rho batch_size max_iterations min_iterations tolerance basis_every freeze_after",
    ),
    "admm_trace": Record(
        AdmmTrace,
        "primal dual converged off_basis_max off_basis_relative basis_steps basis_seconds "
        "seconds_per_sweep",
    ),
    "amount": Record(Amount, "scale has_baseline point_mass"),
    "anchors": Record(Anchors, "sites bias basis score_root extra_variance"),
    "basis_settings": Record(BasisSettings, "bce_variant shrinkage variance_share"),
    "blend": Record(Blend, "fine_weight taper persistence drift borrowed"),
    "builtin_trend": Record(Trend, "centre inverse_scale periods coefficients"),
    "calibration": Record(Calibration, "gaps new_sites smoothed_gaps filtered_gaps"),
    "choice": Record(Choice, "rank smoothness sparsity"),
    "circle": Record(Circle, "period start prevailing"),
    "coding": Record(Coding, "family width"),
    "detector": Record(Detector, "screen runs ceiling"),
    "direction": Record(Direction, "circle has_baseline"),
    "score_autoregression": Record(
        ScoreAutoregression,
        "mean level_rate transition innovation leftover_persistence leftover_variance "
        "persistence step_means optimism",
    ),
    "field_model": Record(
        FieldModel, "anchors fine bias_kernel blend offset zero_if_empty scaling tiling"
    ),
    "fitted": Record(
        Fitted,
        "family network scale model choice scores explained_variance trend trace autoregression "
        "calibration expects_baseline dynamics",
    ),
    "fitted_labels": Record(
        FittedLabels,
        "family network scale model choice scores explained_variance trend trace autoregression "
        "calibration expects_baseline dynamics coding latent closed_form",
    ),
    "geometry": Record(Geometry, "lonlat centre axes"),
    "indicator": Record(Indicator, "limits level unit between step softening"),
    "inputs": Record(Inputs, "trend needs_baseline reading seconds"),
    "latent_model": Record(
        LatentModel, "intercepts gains biases bias_gains kernel low_rank amplitudes"
    ),
    "low_rank_model": Record(LowRankModel, "anchors basis rotation score_variances noise_variance"),
    "matern_kernel": Record(MaternKernel, "variances metrics feature_rates level slopes nugget"),
    "network": Record(Network, "geometry coords labels features"),
    "observed": Record(Observed, "models quantity detectors calibration"),
    "point_mass": Record(PointMass, "indicator location log_spread widest"),
    "rules": Record(
        Rules, "least_witnesses clip nearest borne_out outlying in_space gross calm moved"
    ),
    "runs": Record(Runs, "least resting"),
    "scale": Record(Scale, "lower upper power origin unit foot top"),
    "screen": Record(
        Screen,
        "baseline_weight level offsets offset_spread neighbours dispersion impossible "
        "interval in_space in_time rules",
    ),
    "search_settings": Record(SearchSettings, "criterion penalty_range"),
    "site_biases": Record(SiteBiases, "sites values rest kernel"),
    "site_regression": Record(SiteRegression, "coefficients scales slopes threshold"),
    "sites": Record(Sites, "points features ids"),
    "tiling": Record(Tiling, "dense_limit tile_size near far thinning"),
    "trend_settings": Record(TrendSettings, "hidden learning_rate warmup_epochs"),
    "variance_scaling": Record(
        VarianceScaling,
        "gap_ratio new_ratio prior_readings local_sites gap_floor kernel_parameters "
        "feature_parameters hole_ratio hole_local_share",
    ),
}
