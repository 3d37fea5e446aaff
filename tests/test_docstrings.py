"""Every public name has an example, and every example runs."""

import doctest
import inspect
import warnings

import networkx as nx
import numpy as np
import pytest
import qutip

import qutip_resetwalk as rw

PUBLIC = {name: getattr(rw, name) for name in rw.__all__ if name != "plot"}
PUBLIC |= {f"plot.{name}": getattr(rw.plot, name) for name in rw.plot.__all__}
PUBLIC["replace"] = rw.ResetWalk.replace  # doctest passes over what is inherited.


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_of_a_public_name(name):
    item = PUBLIC[name]
    item = item if callable(item) else type(item)
    assert ">>>" in inspect.getdoc(item)
    runner = doctest.DocTestRunner()
    names = {"nx": nx, "np": np, "qutip": qutip, "rw": rw}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the Liouvillian .* exceptional point")
        for test in doctest.DocTestFinder().find(item, globs=names):
            runner.run(test)
    assert runner.tries
    assert not runner.failures
