"""Sequential quadratic programming: QPMPC's method, which MPPI also draws on. docs/methods.md describes it.

subproblem.py      the arrays and routines that the others share
objective.py       the cost of a plan, and its quadratic approximation
own_cost.py        the same for a cost of the user's
convexifier.py     making a Hessian convex
local_models.py    simulating a plan, and linearising about it
riccati.py         coordinates that keep the problem's stage structure
condensed.py       coordinates for models with many states
constraints.py     the bounds, as rows
programme.py       the quadratic programme, and which method solves it
active_set.py      Goldfarb and Idnani's method
penalty_method.py  the method for many active bounds
osqp_solver.py     OSQP
priorities.py      which output bounds give way, and how far
damping.py         keeping the Hessian definite
sqp.py             the line search
restarts.py        other plans to start from
"""
