"""What helps the user to judge a fit: residuals, warnings, predictions and responses."""
