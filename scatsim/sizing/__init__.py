"""Sizing an instrument without echoes, after Spencer, Tsai and Long (2003).

Start at ``equations``, which holds the paper's design equations, and at ``summary``, which gathers
what ``scatsim design`` prints, with the budgets. ``sweep`` repeats that over a range of values.

``limits`` says what refuses a run or makes it warn, from the ``timing`` round the orbit, and
``feasibility`` reports it. ``search`` tries the ``candidates`` for settings that meet those limits,
both to advise a cure and for the ``solver``.

``response`` is the point-target response (A8), and ``point_target`` measures it for ``ptrf``.
``velocity`` predicts how well pulse pairs measure the ground's motion.
"""
