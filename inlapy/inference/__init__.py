"""From a latent Gaussian model to its posterior. `laplace.py` lists the steps, and each folder holds one.

docs/method.md derives the equations and docs/bibliography.md lists the sources. Every docstring here uses its symbols:

    theta    the hyperparameters on an unbounded scale, followed by any auxiliary variables
    x, Q     the latent field, whose entries are nodes, and its prior precision
    u, tau   the row effects, and their prior precision
    eta, J   the predictor, and its Jacobian by x
    q(d)     the products' part of the predictor's change: eta(x + d) = eta(x) + J d + q(d)
    l, w     a row's log likelihood as a function of eta, and its weight -l''
    W        the diagonal of k w, where k = tau / (w + tau), or 1 without row effects
    H, S     J'WJ + Q, and its inverse under the constraints
    G        the sum over rows of l' times the Hessian of eta, so that H - G is the full negative Hessian
    L        the Laplace value: the approximation to log p(theta, y)

A state is theta followed by an inclusion pattern, which has a 0 or 1 for each coefficient with a point mass.
"""
