"""Mixed-integer programs, the solvers for them, and the two ways of adding the grid."""
