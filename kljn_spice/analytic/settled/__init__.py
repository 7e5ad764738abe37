"""What the settled circuit's AC response predicts, at any depth of error rate."""
