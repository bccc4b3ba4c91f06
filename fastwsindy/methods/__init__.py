"""Each method joins a discretisation, the weak form and a solver into a stream of estimates."""
