"""Every size of input at which the method changes or a request is refused, with its reason.

A model keeps those that bear on its predictions, so a change here leaves saved models as they are.
"""

# Sites, in the covariance of one step.
FULL_SEARCH = 150  # beyond, a search costs more than seconds, and ends after some vain tries
TILE = 200  # with its surroundings, a tile is factored in milliseconds
HEAD_START = 300  # beyond, a kernel's fit starts on some of the sites; fewer would tell too little
EXACT_LIKELIHOOD = 600  # beyond, the likelihood and the validation error are sums over tiles
EXACT_CONDITIONING = 1500  # beyond, each tile is predicted from its surroundings
JOINT_SOURCES = 4000  # about how many readings a joint law on a tiled network conditions on
SITES_FOR_TREES = 30  # with fewer, a tree has only a handful of leaves
TREND_SLOPES = 10  # with fewer, a plane would absorb the differences that are to be learned

# Sites, in the model in time. A step without readings costs (lags × sites)³.
LAGS = ((64, 6), (200, 3), (700, 2))  # the most sites for each number of lags; beyond, there is one
JOINT_SERIES = 600  # about how many sources of a tiled network a joint law follows in time
LINK_CELLS = 450  # lags × sites; more free site-to-site links than this cannot be learned
WHOLE_VALIDATION = 250  # beyond, a fit tests itself on a few tiles, unless it has such links
VALIDATION_TILE = 100  # so small that tiles from several parts of the network can be afforded
SILENT_CELLS = 600  # lags × sites that never report; more are kriged, and not filtered
WINDOW_CELLS = 2500  # lags × sites; new sources that make a small network this large have it tiled
BRIDGED_CELLS = 5e6  # absent steps × sites²; a longer absence, of 3 to 100 steps, is a break

# Sites, elsewhere.
EXACT_LABELS = 600  # lower than for readings, since every sweep of every step is a factorisation
EXACT_SPLINES = 2000  # beyond, a spline has only `SPLINE_KNOTS` knots
SPLINE_KNOTS = 600
SPLINE_LATTICE = 30_000  # beyond, a lattice has fewer nodes than there are sites, and stands in
JOINT_TARGETS = 5000  # more are refused, since their correlation matrix is dense
COVARIANCE_SITES = 20_000  # more are refused: the matrix takes over 3 GB

# Covariates. All of them enter the trend network.
COVARIATES_IN_TIME = 8  # of more, those that follow the residuals most closely also get lags
BENT_COVARIATES = 30  # beyond, only random pairs may bend, since each alone would take five units
STRAIGHT_COVARIATES = 100  # beyond, they enter through so many principal components

# Readings.
SURVEY_READINGS = 2000  # with more, a regression on neighbours chooses a survey's scale as well

# Steps with readings.
STEPS_TO_TUNE = 5  # with fewer and no validation panel, the fit is the stationary part alone
STEPS_FOR_TIME = 10  # fewer cannot tell persistence from chance, so each stands alone
