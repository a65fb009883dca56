"""The keywords that describe a survey's design, or a table of direct estimates."""

from engine.options import Option

NO_CLUSTERS = "none"
"""The ``cluster`` which says that units were drawn one by one."""

DESIGN_OPTIONS = (
    Option(
        name="cluster",
        kind="text",
        default=None,
        label="Cluster",
        help="The column of primary sampling units, or several with commas between them. none says that units were "
        "drawn one by one.",
    ),
    Option(name="strata", kind="text", default=None, label="Strata", help="The column of design strata."),
    Option(
        name="replicate_weights",
        kind="text",
        default=None,
        label="Replicate weights",
        help="What the names of the columns of replicate weights start with, such as repwt.",
    ),
    Option(
        name="replicate_scale",
        kind="text",
        default=None,
        label="Replicate scale",
        help="The variance is this times the replicates' sum of squares about the estimate: a number, or a fraction "
        "such as 39/40.",
    ),
)

AREA_LEVEL_OPTIONS = (
    Option(
        name="variance",
        kind="text",
        default=None,
        label="Variance",
        help="The column of sampling variances. The sample then has one row an area, and the outcome is its direct "
        "estimate.",
    ),
    Option(
        name="standard_error",
        kind="text",
        default=None,
        label="Standard error",
        help="The column of standard errors, in place of variances.",
    ),
    Option(
        name="sample_size",
        kind="text",
        default=None,
        label="Sample size",
        help="The column that gives the number of sampled units behind each direct estimate.",
    ),
)
