"""The tolerances of the core: what is promised, and what is put down to rounding.

All are relative, so that no answer depends on the units. None of them may say that
something is conserved or impossible; only the structure of a model does. The settings
of a single method, such as a shift or the number of its nodes, stand in its own file.
"""

import sys

_EPS = sys.float_info.epsilon

# What is promised. An answer whose error figure is larger is refused.

STATIONARY_ENTRY = 1e-10
"""Of each entry of a stationary state: six digits are left for an ill-conditioned L."""
STATIONARY_SUM = 10 * STATIONARY_ENTRY
"""Of all its populations together; such a bound is too high by ten times or more."""
EVOLUTION_ERROR = 1e-9
"""Of each probability at a given time. Rounding reaches it after 10⁶ radians."""
SEARCH_ERROR = 1e-6
"""Of a mean time or a chance of detection, which divides by a chance that is small."""
SHARED_SEARCH_ERROR = 1e-8
"""The same for a point of a scan, which is otherwise solved alone."""
RESPONSE_ERROR = 1e-6
"""Of a derivative or a variance, which takes a second solve on top of the first."""
EIGENVALUE_ERROR = 1e-7
"""Of an eigenvalue of L, over the fastest rate; at a double root, √ε is the best."""
STEP_EIGENVALUE_ERROR = 1e-8
"""The same for a step, whose eigenvalues lie in the unit disc."""
DECAY_RATE_ERROR = 1e-4
"""Of a mode's rate of decay, over that rate: a gap must have four digits of its own."""
MODE_DEFECT = 1e-10
"""Of the residual of a mode that is handed out; as for a stationary state."""
PROBE_SOLVE_ERROR = 1e-8
"""Of a sum over timed probes, where rounding stops refining it: ample for a search."""
BLURRED_PHASE, BLURRED_STATE = 1e-7, 1e-6
"""What rounding may do to the phases, and to the state, from one probe to the next."""

# What iterations aim at, which is well inside the promises.

REFINED = 1e-12
"""The last correction of a linear solve: two digits beyond the promised ten."""
SURE_ENOUGH = STATIONARY_ENTRY / 10
"""A bound on the error that needs no further refinement."""
LANDING_ERROR = 1e-13
"""Of a series for the no-jump resolvent, which an outer solve then magnifies."""
FIT = 1e-13
"""Of a curve that is fitted by polynomials: just above the rounding of its values."""
SETTLED = EVOLUTION_ERROR / 10
"""A walk this close to its limit has arrived: no later evolution moves it away."""
HARDLY_MOVING = 1e-8
"""A step or cycle that changes the state less is worth comparing with the limit."""
TIED_SCORE = SEARCH_ERROR
"""Resets that gain less than this are not told from none, as no search is finer."""

# What is left when a sum is cut off.

FORGETTING = 36.0
"""After this many mean times of a damping, what is left is ε, the rounding of 1."""
EXHAUSTED = 1e-15
"""What is left of a walker, or of a matrix, when it is as small as its rounding."""
NEGLIGIBLE_REST = 1e-17
"""What is left of an attempt, over what has been found, that can change no digit."""
WAIT_TAIL, DRIVEN_WAIT_TAIL = 1e-14, 1e-11
"""The share of the waits that need not be followed; a drive is less accurate anyway."""
WEIGHTLESS = 1e-22
"""Restarts this unlikely add up to no digit, even in their millions."""
FAINT_SURVIVAL = 1e-12
"""Below this, a survival function that SciPy takes as 1 − cdf is mostly rounding."""

# How small a chance can be and still have digits.

UNDERFLOW = 1e-290
"""The least chance with six digits, where rounding is relative to each number."""
RESOLUTION = 1e-8
"""The same where rounding is relative to the whole state."""
POPULATION_NOISE = 1e-14
"""The absolute error of a population, where rounding is relative to the whole state."""
AMPLITUDE_NOISE = 1e-26
"""The same where it is a square of amplitudes, each rounded beside its neighbours."""
CLASSICAL_NOISE = 1e-6 * UNDERFLOW
"""The same where it is a sum of positive terms, which only an underflow can spoil."""

# When two numbers are meant to be equal. Inputs are rounded, so a symmetry of the model
# holds only to these.

CANCELLED = 1e-12
"""An amplitude this far below the terms that sum to it has cancelled, by a symmetry."""
NO_WEIGHT = 1e-20
"""The square of what a closure or an eigenvector leaves of a cancelled amplitude."""
NEVER_DARK = 1e-7
"""An amplitude above this is no rounding error, however close the levels lie."""
CLEAR_AMPLITUDE = 1e-5
"""An amplitude of a unit ket that no rounding, summed over many steps, can explain."""
PERFECT_TRANSFER = 1e-12
"""A unitary walk that leaves no more than this was timed to arrive in full."""
EVEN_RATES = 1e-12
"""The rates out of a hub add up to their nominal sum only to this."""
KRAUS_ROUNDING = 1e-14
"""Of an entry of ``Σ K† K``: a sum of products of amplitudes, which is at most 1."""
SAME_LEVEL = 1e-12
"""Eigenvalues this close, over the size of the matrix, are one degenerate level."""
SAME_SUM = 64 * _EPS
"""Two sums of times that are meant to be equal, as 3 × 0.1 and 0.3, differ by less."""
SAME_INSTANT = 1e-14
"""A probe this much after a reset is meant to come with it, and so comes before it."""
ON_A_PROBE = 1e-9
"""An output time this close to a probe, over the wait for it, is meant to be that."""
SPANNED = 1e-13
"""A state this close to the span of others lies in it; a QR resolves no less."""
