"""What the counts mean: the result, its verdict, the causes of a miss, and what to advise."""
