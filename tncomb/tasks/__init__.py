"""What a comb is asked to do: wires, a target f(U), and noise."""
