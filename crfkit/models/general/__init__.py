"""General CRFs: clique templates with tied weights, unrolled into factor graphs."""
