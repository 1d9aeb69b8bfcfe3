# Runge-Kutta steps of the Lorenz systems, with their tangent-linear and adjoint models.
lorenz_sources = files('linearised.f90', 'lorenz63.f90', 'lorenz96.f90', 'two_scale.f90')
