"""Every number of the transfer bake that was chosen and not derived, in the order of the bake.

"Tuned" means that it was chosen on the concept car and the room of `python -m benchmarks.accuracy`
at `standard`, and that the error or the size rises without it. "Spacing" is the distance between
transfer vectors.
"""

from dataclasses import dataclass, replace
from math import log2

# Effort
ROUNDS = 3  # at most; each has twice the rays and the vectors of the one before
LEAST_GAIN = 0.1  # of the miss: a round that gains less shows that more work is no cure
HOPELESS = 4.0  # times the target: more rounds would not mend it
UNSURE_MISS = 2.0  # times the target: such an estimate is warned of, even if noise could explain it
MOST_RAYS = 400_000_000  # their records take 1.6 GB
MOST_WORK = 10.0  # times a quality's own rays, in the first round; twice that in a later one
USUAL_OPENNESS = 0.2  # the share of sky that the qualities are sized for, as in a car
MOST_EFFORT = 0.36  # over the target, for a darker place: 3 at `draft`, and 6 at `standard`
SEALED_EFFORT = 3.0  # where no sky is seen at all, and lamps give the light
# A vector's rays go as this power of how much of it is seen. The least mean error asks for 3/5, but
# vectors are small where the light changes, and there the filter can do least.
RAY_EXPONENT = 0.45
DETAIL_EXPONENT = 0.25  # of the effort for a dark place, by which its spacing shrinks
DOUBLING_EFFORT = 2.0  # from here on, the walks and the estimate's paths are raised too...
DARK_EXTRA = 1.25  # ...and the effort itself, since a room's error is still three times a car's


@dataclass(frozen=True, kw_only=True)
class Quality:
    target: float  # for the error and for the blemished share, as `check/estimate.py` measures it
    sight_lines: int  # of the pilot: about two for each vector in view
    walks: int  # random walks that find the visible sides
    rays: int  # shared among the vectors
    least_rays: int  # for one vector
    edge_degrees: float  # the usual spacing, as seen from the eye
    sharing: float  # times CELL, and the step of the normals that share a vector
    most_faces: int  # of the model's own; beyond this, what is far or hidden is simplified
    new_faces: int  # the most that splitting may add
    patches: int  # that carry bounced light
    sky_cells: int  # that it comes from
    rank: int  # terms of bounced light
    components: int  # stored for each vector; a multiple of 4, as the GPU reads them
    probes: int  # for the estimate
    paths: int  # for each probe
    pixel_paths: int  # for each square degree of the report's estimate: noise of twice the error
    suns: int  # of the report's sweeps

    def times(self, effort: float, spread: float) -> "Quality":
        """For a darker place, whose rays mostly go against noise; and for heads that are spread
        about, whose rays go to more vectors."""
        is_hard = effort >= DOUBLING_EFFORT
        finer = effort**DETAIL_EXPONENT * spread**0.5
        return replace(
            self,
            sight_lines=self.sight_lines << round(log2(spread)),
            rays=int(min(effort * spread * self.rays, MOST_WORK * self.rays, MOST_RAYS)),
            walks=self.walks << is_hard + round(log2(spread)),
            paths=self.paths << is_hard,
            rank=min(4 * round(self.rank * spread / 4) << is_hard, MOST_RANK),
            edge_degrees=self.edge_degrees / finer,
            new_faces=int(self.new_faces * finer),
        )

    def doubled(self) -> "Quality":
        """For the next round."""
        return replace(
            self,
            sight_lines=2 * self.sight_lines,
            walks=2 * self.walks,
            rays=2 * self.rays,
            edge_degrees=self.edge_degrees / 2**0.5,
            new_faces=2 * self.new_faces,
        )


# `standard` is tuned. `draft` takes about a third of its time, and `final` ten times as much.
# Each number of `quick` is the geometric mean of its neighbours', rounded.
QUALITIES = {
    "draft": Quality(
        target=0.12, sight_lines=1 << 13, walks=1 << 16,
        rays=3_000_000, least_rays=16, edge_degrees=3.6,
        sharing=1.0, most_faces=1_000_000, new_faces=150_000,
        patches=1024, sky_cells=512, rank=32, components=16,
        probes=256, paths=256, pixel_paths=64, suns=150,
    ),
    "quick": Quality(
        target=0.085, sight_lines=1 << 14, walks=1 << 17,
        rays=6_000_000, least_rays=16, edge_degrees=2.16,
        sharing=1.0, most_faces=1_200_000, new_faces=320_000,
        patches=2048, sky_cells=720, rank=44, components=20,
        probes=448, paths=320, pixel_paths=180, suns=400,
    ),
    "standard": Quality(
        target=0.06, sight_lines=1 << 15, walks=1 << 18,
        rays=12_000_000, least_rays=16, edge_degrees=1.3,
        sharing=1.0, most_faces=1_500_000, new_faces=700_000,
        patches=4096, sky_cells=1024, rank=64, components=28,
        probes=768, paths=384, pixel_paths=512, suns=1000,
    ),
    "final": Quality(
        target=0.03, sight_lines=1 << 16, walks=1 << 21,
        rays=150_000_000, least_rays=64, edge_degrees=0.85,
        sharing=0.6, most_faces=5_000_000, new_faces=2_000_000,
        patches=8192, sky_cells=1024, rank=128, components=48,
        probes=1024, paths=8192, pixel_paths=1024, suns=1000,
    ),
}  # fmt: skip

# Views
HEADS = 256  # places to look from; the smallest number of walks gives each as many
HEAD_ROOM = 0.4  # how far a head roams, over the usual distance seen: 30 cm in a car
HEAD_CLEARANCE = 0.8  # of the way to a surface, so that no head touches one
NEAREST_VIEW = 1e-3  # of the model's size: an eye inside a part must not ask for endless detail
LARGEST_SIZE = 25.0  # metres: a head is no clumsier in a larger model, or on a vast ground
SEATED_HEADS = 32  # of those, where the rest walk about
SHARED_VIEW = 2.0  # times the usual distance seen: heads this far apart share a third of a view
SPREAD_EXPONENT, MOST_SPREAD = 0.7, 5.0  # ten rooms get five times the work of one
MOST_RANK = 320  # each room needs terms of its own, or its sun tints the others; more gain little

# Floors, in metres
PLUMB_LINES = 1 << 11  # a quarter of a metre apart in a house
MOST_LAYERS = 48  # of faces that one passes: a dozen storeys
HEADROOM, EYE_HEIGHT, ELBOW_ROOM = 1.9, 1.6, 0.25
WALLED_IN = 0.7  # of the horizon: under the eaves, half of it is open

# Simplifying. Cells are in radians, as seen from the nearest place of a head.
DETAIL_LINES = 1 << 19  # of sight, a quarter of a degree apart
LINES_MISSED = 3.0  # of that spacing: a gap up to this may be in view all the same
ARMS_LENGTH = 0.5  # of the usual distance seen: nothing counts as nearer than this
FINEST_CELL = 5e-4  # a pixel of a 4K projector that covers 110 degrees
CELL_OF_A_GAP = 0.5  # so that what is hidden cannot move into view
COARSEST_CELLS = (2e-3, 8e-3, 3e-2)  # each is tried if the one before leaves too many faces

# Glass
SAMPLES_A_PANE = 256  # for the mean of its textures
SAME_TINT = 0.005  # between square roots: a hundredth of what clear glass passes

# Cracks and openings
BALL_RADIUS = 0.05  # metres: a gap that this ball cannot pass is a crack. No cell is smaller
USUAL_CELLS, MOST_CELLS = 1 << 17, 1 << 20  # of the grid; they take a third of a second, and three
LARGEST_CELL = 0.3  # metres, while MOST_CELLS allow: a room of usual height has a core
BOX_LINES = 1 << 12  # of sight, which tell how far the space around the seats reaches
CORE_DEPTH = 1.5  # cells of clearance above the way out; steps along the axes lose up to one
WIDE_OPEN = 2.0  # cells of clearance: such a way out is three cells wide, and needs no test
RAYS_A_BALL = 16  # that search for holes, for each patch of the shell as large as the ball
FEWEST_HOLE_RAYS, MOST_HOLE_RAYS = 1 << 16, 1 << 21
BALL_PATHS = 64  # that are tried beside a ray which got out...
TRIES_A_CELL = 24  # ...for this many such rays from one cell, so that a grille takes no minutes
RING_RAYS = 12  # around the ball: a bar 2.6 cm wide may slip between them
CELLS_TO_A_RIM = 3  # at most, from those of a gap that are known to be open
WIDE_MARGIN, NARROW_MARGIN = 1, 2  # cells around a gap that the grid found, and one that rays did

# Pilot
PILOT_RAYS = 16  # from each point: 4% of a bake's rays
BANDS_ACROSS = 1.1  # gives 5 bands in the open, for a target of 6%
FEWEST_BANDS, USUAL_BANDS = 4, 12  # more than 12 cost memory, and pay only in a building...
FINE_TARGET = 0.05  # ...or for a target below this
OPEN_ENOUGH = 0.05  # with more sky than this, plain rays find it as quickly as aimed ones
PORTALS = 16  # spheres: several for each window of a room, and each costs every ray a test
RAYS_A_PORTAL = 512  # that place it
PORTAL_GRID = 64  # cells along the model, which count those
SEEN_PERCENTILE = 99.5  # of their origins lie within the box that it is seen from
PORTAL_ROUNDS = 12  # of k-means, which has settled by then
PORTAL_PERCENTILE = 95  # of its rays lie within a sphere, so that strays do not swell it
PORTAL_MARGIN = 0.2  # of a cell is added to its radius, which a single ray would leave at 0

# Spacing
NEIGHBOURS = 16  # pilot points that are averaged: 256 rays tell how near the surroundings are
ROUGHLY = 0.5  # a neighbour this much farther than the nearest will do, and is found sooner
GRADE = 0.7  # how fast the spacing grows away from what is seen; below 1 keeps faces well shaped
UNSEEN = 2.5  # times the geometric mean of the model's size and the usual distance seen
NEAREST_SPACING = 0.6  # of the usual, however close to a head, or a headrest takes the budget
CONTRAST_RAYS = 32  # for each half: they tell a contrast of 3% from their noise...
AMPLE_SKY = 0.15  # ...if this share of them finds the sky; otherwise there are twice as many
TRIAL_GROUND = 0.3  # of the sky's radiance: a window's upper half casts the stronger shadow
DIM_OPENNESS = 0.005  # with less sky than this, the effort has reached its limit at `standard`...
TRIAL_SAVING, TRIAL_SPACING = 8, 1.6  # ...and a trial bake has so few rays, and is so much coarser
TRIAL_ALBEDO = 0.6
USUAL_CLOSENESS = 0.12  # the spacing over the distance to the surroundings; tuned...
USUAL_CONTRAST = 0.025  # ...and the deviation of the light within it
CHANGE_EXPONENT = 0.8  # the spacing shrinks by this power of either...
SPACING_FACTORS = (0.35, 1.7)  # ...within these limits; tuned

# Meshing
FLATNESS = 1e-5  # metres from a region's plane: the rounding of a file with six digits...
LONGEST_LEVER = 10.0  # ...and at most so many times that, far from the face that sets the plane
LONGEST_EDGE = 1.5  # times the spacing: its halves then lie about it
CLEARANCE = 0.35  # of its cell: a lattice point nearer to a border would make a sliver with it
COARSER = 1.3  # for each new try, when the budget of faces is spent: 40% fewer faces
MOST_HALVINGS = 23  # of an edge; a float32 holds no more

# Contacts. Lengths are in spacings.
SHALLOWEST_CUT = 0.03  # the sine between two faces: where flatter ones cross is ill defined
STANDING = 0.5  # the sine from which a part stands on a face, rather than continues it...
HOVER = 0.25  # ...even across this gap, whose shadow is sharper than a face could show
SMALLEST_CUT = 0.1  # a shorter face is about a pixel, and stays whole
SMALL_FACET, SLACK = 0.3, 0.05  # the cut of a facet narrower than the one may be off by the other
MOST_CUTS = 10  # rounds, of one for each face; the corner of two thick walls takes six
RISE = 0.4  # of the way between two neighbours: a line of sight meets what hovers lower...
LEAST_STEP = 0.1  # ...and they are on two surfaces if one lies this much higher
MOST_PARTS = 4  # into which a group is parted by sight; what is left stands alone

# Sides
WALK_STEPS = 3  # what is seen, and what lights it by one and by two bounces
REFLECTED_IMPORTANCE = 0.3  # of a later step, whose error is averaged over many rays; tuned
OUTSIDE_IMPORTANCE = 0.02  # for a viewer who sits inside
ELSEWHERE_IMPORTANCE = 0.05  # of all the rooms that nobody was said to be in, together
SMOOTH_DEGREES = 8.0  # normals this close count as one: about a step of NORMAL_STEPS, halved
SOFT_CREASE = 40.0  # degrees: facets that meet at less than this stand for one round surface
SMOOTHING_RINGS = 4  # visits spread this far, to the small faces that no walk happened to meet
BENEFIT_OF_DOUBT = 4.0  # walks leak through cracks both ways; the viewer's own side wins a tie

# Sharing a vector
CELL = 0.5  # of the spacing: vertices this close share a vector, if their normals agree
OWN_AREA = 0.25  # times the spacing, squared: a vertex that stands for this much shares with none
NORMAL_STEPS = 4.0  # to a unit of the normal: 14 degrees, over which irradiance is nearly linear
HIDDEN_CELL, HIDDEN_NORMAL_STEPS = 2.0, 0.8  # for hidden sides: of the unseen spacing; six facings
DIM_DENSITY = 0.1  # of the visits that its spacing is meant for: below this, a side is coarser...
DIM_EXPONENT, COARSEST = 0.4, 4.0  # ...by this power of the shortfall, and up to this factor; tuned
FULL_EXPOSURE = 0.03  # a side this exposed gets its full share of its vector's points...
LEAST_EXPOSURE = 1e-4  # ...and one that no walk met still gets some

# Trace
RAYS_A_POINT = 8  # they share its set-up, and its cones to the portals
VECTORS_A_SEQUENCE = 16  # on average: about as many as the filter averages
RAYS_A_VECTOR = 1 << 13  # the most: the Sobol table's length
LARGEST_SHARE = 1 / 2048  # of all rays for one vector, so that a simple scene is quick
FOCUS = 2.0  # a point lies a ** FOCUS of the way from its corner, for a uniform a; tuned
INSET = 1e-3  # of its face: a point on the very edge may round to beyond the wall that stands there
SAMPLES_A_TEXTURED_FACE = 8  # for its mean colour; a vector then averages six faces or more

# Bounces
MOST_BOUNCES = 64  # an albedo of 0.9 leaves a thousandth after these
SETTLED = 0.002  # the mean relative change at which to stop: a tenth of the least error
SLOWEST_DECAY = 0.995  # from one bounce to the next, so that a white room's series has a sum
NO_LIGHT = 1e-12  # of the sky's radiance: keeps the ratios of a black place finite
GROUND_EMPHASIS = 0.4  # no sun shines from below the horizon, which needs less of the fit; tuned
HORIZON = -0.1  # the sine of the elevation at which that begins: a setting sun's cells reach it
FEWEST_VIEWERS, VIEWERS_A_TERM = 1024, 8  # patches, to whose light the basis is fitted
ROOM_STEPS, ROOM_RAYS = 4, 16  # that find the middle of a vector's room; tuned on the FZK house
ROOM_SPLITS = 0.25  # of the patches come of splitting by room: a house has that many at its walls
SPLITTING_ROUNDS = 3  # a patch where walls meet may reach into several rooms
ROUGH_AS_MATTE = 0.5  # GGX's alpha from which a lobe is no narrower than a diffuse one
GLOSS_RAYS = 16  # of a vector's rays to the sky are reflected: hundreds for each patch
SLIM_SECTOR = 0.01  # of a hemisphere: few rays meet a smaller one, so its radiance is damped

# Lamps
LAMP_RAYS_A_POINT = 2  # shared among the groups, so that eight of them cost what two do
HOT_AREA = 0.25  # times the viewing distance, squared: plain rays find a larger spot often enough
HOT_SIDES = 1 << 13  # the most in a group's hot spots; its tree then takes a twentieth of a second
HOT_THINNING = 4  # times fewer rays go to them than to the lamps, since their light is soft
HOT_SHARE = 0.05  # of a group's first bounce: less than this is not worth the rays

# The filter, tuned on the galleries of `python -m benchmarks.life_size` too
DIFFUSION_STEPS = 28  # light then spreads over a dozen links along a shadow's edge...
EVEN_FLOW = 0.04  # ...and with this share of that over three elsewhere; more would flatten shadows
GUIDE_STEPS = 2  # that smooth the light before its slope is taken...
TENSOR_STEPS = 5  # ...and the slope and the noise after
NOISE_LENIENCE = 0.05  # of the noise's variance: a link across so much change conducts a quarter...
GENTLE_CHANGE = 0.02  # ...or across this much of all the light, since another sky has other noise
ALONG = 6  # the power of a link's squared cosine to the edge: at 19 degrees it gets half the flow
CURVE_DRAG = 400  # round a curve, light then spreads over a third of ALIKE_NORMALS at most...
CALM_NOISE = 0.08  # ...unless its noise is more than this, and would show as stains
ALIKE_NORMALS = 0.15  # radians between their normals, at which a neighbour counts 1/e; tuned
WIDEST_TURN = 2.0  # times that: it then counts a fiftieth
LINKS = 8  # of each vector, to its nearest: a ring of the lattice

# Compression
VECTORS_A_CLUSTER = 700  # its basis then takes about as much room as a quarter of its weights
LEAST_CLUSTERS = 16  # a small scene still has several facings and regions
# How strongly each block shows under a natural sky whose mean radiance is 1, half of it sun.
SKY_EMPHASIS, SUN_EMPHASIS, EXACT_EMPHASIS = 3.5, 0.5, 3.0
CHOICE_COMPONENTS = 0.55  # of a quality's, since a choice has no direct light
IN_VIEW = 0.15  # sides this exposed are drawn first
FACES_A_RUN = 128  # culled together: few enough to be tight, and enough for a draw call
WORTH_A_BOX = 0.6  # of the area of the box around it: most rays would enter a larger one anyway

# The estimate, and warnings
ROOM_RADIUS = 2.5  # times the usual distance seen: a head further away needs a station of its own
MOST_STATIONS, FEWEST_HEADS = 12, 5  # for one; fewer heads stand in a cupboard
PROBE_SHARING = 0.6  # twelve stations have three times the probes of one
PROBE_DEGREES = 0.25  # a centimetre on a CAVE's wall
MOST_NOISE = 2.0  # times the target: a station with more goes on to...
MORE_PATHS = (1, 4, 12)  # ...these multiples of its paths
PROBE_RAYS = 256  # that read the baked light, which has no noise but for a probe's edges
HEADINGS, WORST_HEADINGS, VIEW_DEGREES = 8, 3, 110.0  # the error is that of the worst views
NOISE_FLOOR = 0.25  # of the paths' noise: an error that it hides is not known to be zero
WHITE_PERCENTILE = 90  # brighter probes are dimmed to it, or a few on a window sill would decide
FEWEST_PROBES = 48  # in a heading, for its error to count by itself
BLACK_VIEW = 0.05  # of the mean in all rooms: a darker view does not count as all error
SURE_DEVIATIONS = 2.5  # of the paths' noise, beyond which a difference is the bake's
BLEMISH = 0.1  # of a probe's brightness
SHADOW_FLOOR = 0.1  # of the median, is added to that brightness
DARK = 2e-5  # of the sky's radiance: a fiftieth of what black trim sends out in a dim cabin
LARGEST_CRACK = 0.05  # the strict mask is warned of, if the eye sees more open sky than this
TOUCHING = 0.002  # of the model's size: 1 cm in a car
FAR = 20.0  # times its size: it then fills 3 degrees
