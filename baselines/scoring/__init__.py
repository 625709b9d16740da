"""Playing agents, and scoring them.

`rollout.py` has the one loop in which an agent acts. `evaluation.py` scores agents on a task, which is a
house's days (`house/`) or a district's (`district/`). `comparison.py` and `backtesting.py` are the ways in.
"""
