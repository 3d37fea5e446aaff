"""Closed systems whose resets read the state, on kets alone."""

import numpy as np
import pytest
import qutip
import scipy.stats

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.propagate.representations import Packed
from qutip_resetwalk.numerics.renewal import evolution


def on(count, site, operator):
    return qutip.expand_operator(operator.to("csr"), [2] * count, site).to("csr")


def spins(count, field=0.8, twist=0.0, bias=0.0):
    """An Ising ring, and a reset to the state that the majority of the spins has."""
    x, y, z = (
        [on(count, k, pauli()) for k in range(count)]
        for pauli in (qutip.sigmax, qutip.sigmay, qutip.sigmaz)
    )
    H = -sum(z[k - 1] * z[k] for k in range(count)) - field * sum(x)
    H += twist * x[0] * y[1] + bias * sum(z)
    votes = {s: 2**count - 1 for s in range(2**count) if 2 * s.bit_count() > count}
    return H, votes, [sum(z) / count, x[0], y[1] * z[2]]


def by_levels(H, kets, leads_to, transform, mean):
    """The stationary state from the levels of H, and the law's Laplace transform."""
    levels, modes = np.linalg.eigh(H.full())
    gaps = levels[:, None] - levels
    ending = transform(1j * gaps)
    staying = np.where(abs(gaps) < 1e-7, mean, (1 - ending) / (1j * gaps + 1e-300))

    def averaged(ket, kernel):
        parts = modes * (modes.conj().T @ ket)
        return parts @ kernel @ parts.conj().T

    ends = [averaged(ket, ending).diagonal().real for ket in kets]
    up, down = np.bincount(leads_to, ends[1])[0], np.bincount(leads_to, ends[0])[1]
    stays = [averaged(ket, staying) for ket in kets]
    return (up * stays[0] + down * stays[1]) / (up + down) / mean


@pytest.mark.parametrize("twist", [0.0, 0.4])
@pytest.mark.parametrize(
    ("method", "shape"), [("lanczos", 1), ("steps", 1), ("lanczos", 3)]
)
def test_a_majority_vote_on_kets(method, shape, twist):
    H, votes, e_ops = spins(5, 1.1, twist, bias=0.15)
    clock = {"waiting_time": scipy.stats.gamma(shape, scale=0.5)}
    clock = {"reset_rate": 2} if shape == 1 else clock
    walk = rw.ResetWalk.from_operators(H, reset_state=0, reset_map=votes, **clock)
    leads_to = [int(s in votes) for s in range(32)]
    state = by_levels(
        H, np.eye(32)[[0, -1]], leads_to, lambda s: (1 + s / 2) ** -shape, shape / 2
    )
    found = rw.stationary(walk, method=method, e_ops=e_ops)
    assert found.stats["method"] == method
    missed = np.abs(found.occupation - state.diagonal().real).sum()
    assert missed <= found.stats["error"] < 1e-9
    means = [np.trace(each.full() @ state).real for each in e_ops]
    assert found.expect == pytest.approx(means, abs=1e-11)
    assert found.state.full() == pytest.approx(state, abs=1e-11)


def test_many_spins_need_no_matrix():
    H, votes, e_ops = spins(11, 1.5)
    walk = rw.ResetWalk.from_operators(H, reset_rate=2, reset_state=0, reset_map=votes)
    found = rw.stationary(walk, e_ops=e_ops)
    assert found.stats["method"] == "steps"
    # By symmetry the two reset states have one weight, and one transverse field.
    alone = rw.stationary(walk.replace(reset_map=None), e_ops=e_ops, method="steps")
    assert found.expect[:2] == pytest.approx([0, alone.expect[1]], abs=1e-10)
    mirrored = (alone.occupation + alone.occupation[::-1]) / 2
    assert np.abs(found.occupation - mirrored).sum() <= found.stats["error"]
    assert qutip.expect(qutip.sigmax(), found.ptrace(0)) == pytest.approx(
        alone.expect[1], abs=1e-10
    )


@pytest.mark.parametrize("method", ["lanczos", "steps"])
def test_the_start_decides_between_reset_states_that_never_meet(method):
    H = qutip.Qobj(np.kron(np.eye(2), [[0, 1], [1, 0]]))
    start = qutip.Qobj(np.array([0.6, 0, 0, 0.8j]))
    walk = rw.ResetWalk.from_operators(
        H, reset_rate=2, reset_state=0, reset_map={2: 2, 3: 2}, initial_state=start
    )
    expected = np.kron([0.36, 0.64], [0.75, 0.25])
    found = rw.stationary(walk, method=method)
    assert found.occupation == pytest.approx(expected, abs=1e-12)


def test_lanczos_is_refused_where_kets_do_not_suffice():
    H, _, _ = spins(3)
    walk = rw.ResetWalk.from_operators(H, reset_rate=1, reset_state=0)
    for other, reason in [
        (walk.replace(c_ops=[on(3, 0, qutip.sigmam())]), "only jumps are resets"),
        (walk.replace(reset_state=qutip.maximally_mixed_dm([2] * 3)), "pure states"),
    ]:
        with pytest.raises(ValueError, match=reason):
            rw.stationary(other, method="lanczos")


@pytest.mark.parametrize(
    "rates", [0.7, np.linspace(0.2, 1, 32)], ids=["even", "uneven"]
)
def test_a_majority_vote_in_time_on_kets(monkeypatch, rates):
    monkeypatch.setattr(evolution, "_RENEWAL_SECONDS", -1.0)  # As on many more spins.
    H, votes, e_ops = spins(5, twist=0.4)
    start, times = qutip.rand_ket([2] * 5, seed=1), np.linspace(0, 1.5, 4)
    walk = rw.ResetWalk.from_operators(
        H, reset_rate=rates, reset_state=0, reset_map=votes, initial_state=start
    )
    jumps = [
        qutip.Qobj(qutip.projection(32, votes.get(n, 0), n).data, H.dims) * rate**0.5
        for n, rate in enumerate(np.broadcast_to(rates, 32))
    ]
    options = {"atol": 1e-13, "rtol": 1e-12}
    expected = qutip.mesolve(H, start, times, jumps, e_ops=e_ops, options=options)
    monkeypatch.delattr(Packed, "start")  # No matrix may be formed.
    found = rw.evolve(walk, times, e_ops=e_ops)
    assert np.array(found.expect) == pytest.approx(np.array(expected.expect), abs=1e-9)
