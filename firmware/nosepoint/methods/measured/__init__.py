"""What turns a stream of frames into the points that the model-free methods fit."""
