"""
Large deviations under non-Poisson resets
=========================================

A driven atom blinks: now and then it is shelved in a third level, and goes dark. A
reset to the ground state ends such a dark period. All four clocks below reset equally
often on average. The more regular a clock is, the costlier it makes a long darkness.
Under a heavy tail one endless wait costs nothing, so the resets cannot make any count
rarer than it is without them.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip
from scipy import stats

import qutip_resetwalk as rw

H = qutip.Qobj([[0, 1, 0.1], [1, 0, 0], [0.1, 0, 0]])
atom = rw.ResetWalk.from_operators(H, [2 * qutip.projection(3, 0, 1)], reset_state=0)
walks = {
    "fixed period": atom.replace(waiting_time=10),
    "gamma law": atom.replace(waiting_time=stats.gamma(2, scale=5)),
    "Poisson": atom.replace(reset_rate=0.1),
    "Pareto law": atom.replace(waiting_time=stats.pareto(2.5, scale=6)),
}
s = 0.1 * np.sinh(np.linspace(-3.4, 2.5, 60))  # Closest where the curves bend.
currents = np.linspace(0.02, 0.75, 147)

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, walk in [*walks.items(), ("no resets", atom)]:
    scgf = rw.counting(walk, c_ops=1).scgf(s)
    style = {"color": "k", "linestyle": ":"} if walk is atom else {}
    left.plot(s, scgf, label=label, **style)
    # The Legendre transform, where the best s lies inside the range.
    gains = np.outer(currents, s) - scgf
    is_inside = (gains.argmax(axis=1) > 0) & (gains.argmax(axis=1) < len(s) - 1)
    right.plot(currents[is_inside], gains.max(axis=1)[is_inside], **style)
left.set(xlabel="$s$", ylabel=r"$\ln \langle e^{sK} \rangle / t$")
right.set(xlabel="photons per unit of time, $K / t$", ylabel="rate function")
left.set_title("(a) generating function", loc="left")
right.set_title(r"(b) $-\ln P(K) / t$", loc="left")
left.legend()
plt.show()
