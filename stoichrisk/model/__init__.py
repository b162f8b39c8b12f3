"""What a model is, the catalogue, transforms of a model, and the formats of model files."""
