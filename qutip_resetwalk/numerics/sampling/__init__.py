"""Quantum trajectories: ``ρ(t) = E |ψ(t)⟩⟨ψ(t)|``, drawn in batches of walkers.

:mod:`.thinning` or one of :mod:`.propagators` moves kets between jumps, as
:mod:`.flights` chooses. :mod:`.jumps` applies the jumps, and :mod:`.walkers` alternates
the two. :mod:`.jobs` and :mod:`.passages` run them for each sampler, and :mod:`.tally`
sums the results. :mod:`.steps` and :mod:`.step_passages` do the same in discrete time.
:mod:`.undetectable` ends the searches that cannot succeed.
"""
