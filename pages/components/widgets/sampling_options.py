"""The keywords of ``engine.simulate`` that draw clusters or unequal probabilities, described for their controls."""

from engine.options import Option

SAMPLING_OPTIONS = (
    Option(
        name="clusters_per_area",
        kind="integer",
        default=None,
        label="Clusters per area",
        help="Draws this many clusters in each area, and then units within them.",
        low=1,
    ),
    Option(
        name="per_cluster",
        kind="integer",
        default=None,
        label="Units per cluster",
        help="Given only this or the clusters per area, the other follows from the area's sample size.",
        low=1,
    ),
    Option(
        name="cluster_size",
        kind="integer",
        default=None,
        label="Size of a cluster",
        help="Cuts the population into blocks of about this many units. Otherwise its own clusters are drawn, or "
        "blocks of about 25 if it has none.",
        low=1,
    ),
    Option(
        name="informative",
        kind="number",
        default=None,
        label="Selection by outcome",
        help="From -3 to 3. At 0.5, an area's highest outcome is about 5.6 times as likely to be drawn as its lowest.",
    ),
    Option(
        name="pps",
        kind="flag",
        default=False,
        label="Draw clusters in proportion to size",
        help="Otherwise all clusters of an area are equally likely.",
    ),
    Option(
        name="frame_clusters",
        kind="flag",
        default=False,
        label="The models know every unit's cluster",
        help="Otherwise they know only those of the sampled units, as in most surveys.",
    ),
)
