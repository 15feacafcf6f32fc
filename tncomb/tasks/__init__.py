"""What a comb is asked to do: wires, a target f(U), and noise."""

from tncomb.tasks import catalogue as _catalogue  # noqa: F401 (it registers the definitions)
