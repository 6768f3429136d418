"""What all models share: covariance choice, inference, prediction, summary and saving."""
