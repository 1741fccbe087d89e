"""From saved draws to answers: statistics, convergence checks, figures and the report."""
