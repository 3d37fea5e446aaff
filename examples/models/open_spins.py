"""
Open spins under Poisson and sharp resets
=========================================

``from_operators`` resets any QuTiP model. Three Ising spins in a transverse field decay
at the rate 0.5, and are reset to ↑↑↑. Poisson resets lead to a fixed point. Sharp ones
lead to a cycle, whose average over time is what ``stationary`` returns.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw


def on(site, operator):
    return qutip.expand_operator(operator, [2, 2, 2], site)


z = [on(site, qutip.sigmaz()) for site in range(3)]
H = 0.5 * sum(on(site, qutip.sigmax()) for site in range(3)) + z[1] * (z[0] + z[2])
decay = [np.sqrt(0.5) * on(site, qutip.sigmam()) for site in range(3)]
spins = rw.ResetWalk.from_operators(H, decay, reset_state=qutip.basis([2, 2, 2]))
protocols = {
    "Poisson resets": lambda wait: spins.replace(reset_rate=1 / wait),
    "sharp resets": lambda wait: spins.replace(waiting_time=wait),
}

times, waits = np.linspace(0, 15, 601), np.geomspace(0.1, 100, 31)
axes = {
    "Poisson resets": {"reset_rate": 1 / waits},
    "sharp resets": {"waiting_time": waits},
}
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for name, with_wait in protocols.items():
    left.plot(times, rw.evolve(with_wait(4), times, e_ops=z[1]).expect[0])
    scan = rw.sweep(spins, e_ops=z[1], **axes[name])
    right.semilogx(waits, scan.expect[0][0], label=name)
left.plot(times, rw.evolve(spins, times, e_ops=z[1]).expect[0], "k:")
right.axhline(
    rw.stationary(spins, e_ops=z[1]).expect[0], c="k", ls=":", label="no resets"
)
middle = r"$\langle\sigma_z\rangle$ of the middle spin"
left.set(xlabel="time $t$", ylabel=middle)
right.set(xlabel="mean time between resets", ylabel=middle)
left.set_title("(a) with a mean time of 4 between resets", loc="left")
right.set_title("(b) the long-time average", loc="left")
right.legend(frameon=False)
plt.show()
