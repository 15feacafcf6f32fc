"""The walk that remains when the CG tensors are contracted away, and its networks."""
