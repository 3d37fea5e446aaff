"""QuTiP's settings belong to the process, and are left as they were found."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import qutip
from oracle import close

import qutip_resetwalk as rw


def settings():
    return dict(qutip.settings.core.options)


def test_calls_that_overlap_keep_small_entries_and_restore_the_settings():
    """The first call to start is the first to end, while the second still runs."""
    entered = {name: threading.Event() for name in ("first", "second")}
    first_is_done, seen = threading.Event(), []

    def run(name, wait_for):
        def observe(t, state):
            entered[name].set()
            assert wait_for.wait(60)
            seen.append((1e-20 * qutip.sigmax() + 1e-20 * qutip.sigmaz()).full()[0, 0])
            return 0.0

        rw.mesolve(rw.ResetWalk.from_operators(qutip.sigmax()), [0], e_ops=observe)

    before = settings()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, "first", entered["second"])
        assert entered["first"].wait(60)
        second = pool.submit(run, "second", first_is_done)
        first.result()
        first_is_done.set()
        second.result()
    assert seen == [1e-20, 1e-20]
    assert settings() == before


@pytest.mark.parametrize("own", [{}, {"atol": 1e-9, "auto_tidyup": False}])
def test_many_threads_give_the_answers_of_one(own):
    spin = qutip.jmat(2, "x")
    walk = rw.ResetWalk.from_operators(
        spin, [qutip.jmat(2, "-")], reset_rate=0.2, reset_state=0
    )
    driven = walk.replace(H=[spin, lambda t: t])
    jobs = [
        lambda: rw.occupation(rw.mesolve(walk, [0, 2])),
        lambda: rw.occupation(rw.mcsolve(walk, [0, 1], ntraj=2, seeds=1)),
        lambda: rw.steadystate(walk).full(),
        lambda: driven.liouvillian()(1).full(),
    ]
    with qutip.CoreOptions(**own):
        before, expected = settings(), [job() for job in jobs]
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda job: job(), jobs * 8))
        assert settings() == before
    for one, other in zip(found, expected * 8, strict=True):
        close(one, other, 1e-12)
