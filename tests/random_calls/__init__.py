"""Random calls over the product of all features, against a reference in high precision.

=============  ====================================================================
``case``       what a call is made of; each part prints as the code that makes it
``draw``       random models, resets, clocks and searches
``algebra``    matrices in high precision
``model``      from the arguments of a walk to its superoperators
``reference``  from those, the clocks and the detector to the answers
``questions``  for each solver, how its call is drawn and its result compared
``verdict``    runs one case, and judges it
=============  ====================================================================

A case has a name such as ``stationary-17``, which is also its seed. A new solver is one
function in ``questions``, and leaves all other cases as they are. A new kind of model
needs an entry in ``draw`` and one in ``model``.
"""
