"""What users ask, a file for each. A question knows no method and no kind of model."""
