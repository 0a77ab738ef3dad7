"""The published indices and the model-free estimates. They inform and alarm, and none may trip."""
