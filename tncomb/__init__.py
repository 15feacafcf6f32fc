"""Optimal quantum combs with group symmetry, as tensor networks.

    >>> import tncomb
    >>> round(tncomb.solve("inversion", d=2, n=2).fidelity, 8)
    0.75

The names in `__all__`, and the `plots` module, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tncomb.bounds.bound import Bound, bound
    from tncomb.bounds.certificate import Certificate
    from tncomb.bounds.checker import check
    from tncomb.bounds.parallel import parallel_fidelity
    from tncomb.combs.channel import InvariantChannel
    from tncomb.combs.choi import choi_blocks, choi_matrix, twirl
    from tncomb.combs.comb import Comb
    from tncomb.combs.conditions import comb_violations
    from tncomb.combs.decomposition import decompose
    from tncomb.combs.dense import kraus_teeth
    from tncomb.combs.symmetry import Symmetry
    from tncomb.combs.tooth import Tooth
    from tncomb.groups.conformance import check_group
    from tncomb.groups.finite import FiniteGroup, cyclic_group, dihedral_group, symmetric_group
    from tncomb.groups.group import Group
    from tncomb.groups.product import Product
    from tncomb.groups.rep import Rep
    from tncomb.groups.unitary import SU, U
    from tncomb.io.certificate_file import load_certificate, save_certificate
    from tncomb.io.cirq_circuit import to_cirq
    from tncomb.io.comb_file import load, save
    from tncomb.io.exports import export_choi, export_teeth
    from tncomb.io.matrix_file import read_choi
    from tncomb.io.shipped import load_exact
    from tncomb.networks.diagram import tensor_network
    from tncomb.networks.evaluation import evaluate, fidelity
    from tncomb.networks.explicit import channel_fidelity, output_channel, verify
    from tncomb.result import Result
    from tncomb.schur.bratteli import Bratteli
    from tncomb.schur.transforms import DualSchurTransform, SchurTransform
    from tncomb.solving.solve import solve
    from tncomb.studies.fewest import fewest_queries
    from tncomb.studies.paper import paper_table
    from tncomb.studies.sweep import sweep
    from tncomb.studies.table import Table
    from tncomb.support.errors import TncombError, TooLargeError
    from tncomb.tasks.catalogue import make_task
    from tncomb.tasks.noise import depolarising
    from tncomb.tasks.task import Task
    from tncomb.training.isometry_model import IsometryModel
    from tncomb.training.ray_model import RayModel

# Names load on first use, so that the command line starts without torch or quimb.
_HOMES = {
    "bounds.bound": "Bound bound",
    "bounds.certificate": "Certificate",
    "bounds.checker": "check",
    "bounds.parallel": "parallel_fidelity",
    "combs.channel": "InvariantChannel",
    "combs.choi": "choi_blocks choi_matrix twirl",
    "combs.comb": "Comb",
    "combs.conditions": "comb_violations",
    "combs.decomposition": "decompose",
    "combs.dense": "kraus_teeth",
    "combs.symmetry": "Symmetry",
    "combs.tooth": "Tooth",
    "groups.conformance": "check_group",
    "groups.finite": "FiniteGroup cyclic_group dihedral_group symmetric_group",
    "groups.group": "Group",
    "groups.product": "Product",
    "groups.rep": "Rep",
    "groups.unitary": "SU U",
    "io.certificate_file": "load_certificate save_certificate",
    "io.cirq_circuit": "to_cirq",
    "io.comb_file": "load save",
    "io.exports": "export_choi export_teeth",
    "io.matrix_file": "read_choi",
    "io.shipped": "load_exact",
    "networks.diagram": "tensor_network",
    "networks.evaluation": "evaluate fidelity",
    "networks.explicit": "channel_fidelity output_channel verify",
    "result": "Result",
    "schur.bratteli": "Bratteli",
    "schur.transforms": "DualSchurTransform SchurTransform",
    "solving.solve": "solve",
    "studies.fewest": "fewest_queries",
    "studies.paper": "paper_table",
    "studies.sweep": "sweep",
    "studies.table": "Table",
    "support.errors": "TncombError TooLargeError",
    "tasks.catalogue": "make_task",
    "tasks.noise": "depolarising",
    "tasks.task": "Task",
    "training.isometry_model": "IsometryModel",
    "training.ray_model": "RayModel",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}

__all__ = [
    "SU",
    "Bound",
    "Bratteli",
    "Certificate",
    "Comb",
    "DualSchurTransform",
    "FiniteGroup",
    "Group",
    "InvariantChannel",
    "IsometryModel",
    "Product",
    "RayModel",
    "Rep",
    "Result",
    "SchurTransform",
    "Symmetry",
    "Table",
    "Task",
    "TncombError",
    "TooLargeError",
    "Tooth",
    "U",
    "bound",
    "channel_fidelity",
    "check",
    "check_group",
    "choi_blocks",
    "choi_matrix",
    "comb_violations",
    "cyclic_group",
    "decompose",
    "depolarising",
    "dihedral_group",
    "evaluate",
    "export_choi",
    "export_teeth",
    "fewest_queries",
    "fidelity",
    "kraus_teeth",
    "load",
    "load_certificate",
    "load_exact",
    "make_task",
    "output_channel",
    "paper_table",
    "parallel_fidelity",
    "read_choi",
    "save",
    "save_certificate",
    "solve",
    "sweep",
    "symmetric_group",
    "tensor_network",
    "to_cirq",
    "twirl",
    "verify",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("tncomb.plots")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'tncomb' has no attribute {name!r}")
    return getattr(import_module(f"tncomb.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots"]
