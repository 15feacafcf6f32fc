"""Groups, representations and tasks as JSON."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from tncomb.combs.symmetry import Symmetry
from tncomb.support.errors import TncombError
from tncomb.symmetry.groups.finite import FiniteGroup
from tncomb.symmetry.groups.group import Group
from tncomb.symmetry.groups.product import Product
from tncomb.symmetry.groups.rep import Rep, Summand, rep_from_parts
from tncomb.symmetry.groups.unitary import SU, U
from tncomb.tasks.baths import Correlated, of_slots
from tncomb.tasks.catalogue import make_task
from tncomb.tasks.estimation import EstimationTask, estimation, stored_estimation
from tncomb.tasks.instances import Instances
from tncomb.tasks.listed import ListedTask, listed_task, probabilities
from tncomb.tasks.parameters import correlations
from tncomb.tasks.physical import require_physical
from tncomb.tasks.ready_made import DEFINITIONS
from tncomb.tasks.scores import Scores, as_observables, of_stored
from tncomb.tasks.slots import Slots, once_each
from tncomb.tasks.task import AnyTask

Json = Any
_ROUNDING = 2e-9  # bases and numerical derivatives are computed anew on each machine
# For each key of a task's description, the first version of the format that has it.
_FIRST_VERSIONS = {"parameters": 2, "instances": 2, "estimated": 3, "units": 3}
_FIRST_VERSIONS |= {"queries": 4, "with_bond": 4, "estimated_slots": 4, "is_code": 4, "weights": 4}


def describe_array(array: np.ndarray | None) -> Json:
    return None if array is None else {"real": array.real.tolist(), "imag": array.imag.tolist()}


def _build_array(data: Json) -> np.ndarray:
    real, imaginary = np.array(data["real"], dtype=float), np.array(data["imag"], dtype=float)
    return real + 1j * imaginary if imaginary.any() else real


def _describe_group(group: Group) -> Json:
    if isinstance(group, U) and type(group) in (U, SU):
        return {"type": type(group).__name__, "d": group.d}
    if type(group) is FiniteGroup:
        generators = describe_array(group.generators)
        return {"type": "finite", "name": group.name, "generators": generators}
    if type(group) is Product:
        return {"type": "product", "factors": [_describe_group(f) for f in group.factors]}
    return {"type": "custom", "name": type(group).__name__}


def _build_group(data: Json) -> Group:
    if data["type"] == "finite":
        return FiniteGroup(_build_array(data["generators"]), str(data["name"]))
    if data["type"] == "product":
        return Product(*map(_build_group, data["factors"]))
    if data["type"] == "custom":
        raise TncombError(
            f"the comb uses your own group {data['name']}: load it in Python with its task, "
            "or its symmetry, as the second argument"
        )
    return {"U": U, "SU": SU}[data["type"]](data["d"])


def _describe_rep(rep: Rep) -> Json:
    summands = [[list(label), conjugated] for label, conjugated in rep.summands]
    return {"summands": summands, "basis": describe_array(rep.basis)}


def _build_rep(group: Group, data: Json) -> Rep:
    summands = [Summand(group.require_label(label), bool(flag)) for label, flag in data["summands"]]
    rep = rep_from_parts(group, summands, basis := data["basis"] and _build_array(data["basis"]))
    if basis is not None and not np.allclose(basis @ basis.conj().T, np.eye(rep.dimension)):
        raise ValueError("a wire's basis is not unitary")
    return rep


def describe_symmetry(symmetry: Symmetry) -> Json:
    return {
        "groups": [_describe_group(group) for group in symmetry.chain.groups],
        "legs": list(symmetry.legs),
        "wires": [_describe_rep(wire) for wire in symmetry.wires],
    }


def build_symmetry(data: Json) -> Symmetry:
    groups = [_build_group(group) for group in data["groups"]]
    pairs = zip(data["legs"], data["wires"], strict=True)
    return Symmetry([_build_rep(groups[leg], wire) for leg, wire in pairs], data["legs"])


def _describe_list(arrays: list[np.ndarray]) -> tuple[list[Json], list[int]]:
    """The distinct arrays, and for each of the given ones its place among them."""
    keys = once_each(lambda array: (array.shape, array.astype(complex).tobytes()), arrays)
    distinct = dict(zip(keys, arrays, strict=True))
    places = {key: place for place, key in enumerate(distinct)}
    return list(map(describe_array, distinct.values())), [places[key] for key in keys]


def _describe_slots(slots: Slots) -> Json:
    lists = {"queries": slots.queries, "influence": slots.influence}
    return {name: [*_describe_list(arrays)] for name, arrays in lists.items() if arrays is not None}


def _build_slots(data: Json) -> Slots:
    lists = {}
    for name, (described, places) in data.items():
        distinct = list(map(_build_array, described))
        lists[name] = [distinct[place] for place in places]
    return Slots(**lists)


def describe_channel(channel: np.ndarray | Correlated | None, n: int | None = None) -> Json:
    """One with a memory is described by its n slots. Three show all of one that repeats."""
    if not isinstance(channel, Correlated):
        return describe_array(channel)
    return _describe_slots(channel.slots(channel.n or 3 if n is None else n))


def _build_noise(data: Json) -> np.ndarray | Correlated:
    if "queries" not in data:
        return _build_array(data)
    require_physical(slots := _build_slots(data))
    return of_slots(slots)


def _describe_instances(listed: Instances, symmetry: Symmetry | None) -> Json:
    if listed.slots.has_bond or listed.scores_bath:
        queried = {"with_bond": _describe_slots(listed.slots), "scores_bath": listed.scores_bath}
    else:
        queried = dict(zip(("channels", "slots"), _describe_list(listed.channels), strict=True))
    return {
        "weights": listed.weights.tolist(),
        **queried,
        "scores": describe_array(listed.scores),
        "symmetry": symmetry and describe_symmetry(symmetry),
    }


def describe_task(task: AnyTask | None) -> Json:
    """A user's target is code, so only its name is kept."""
    if task is None:
        return None
    described = {
        "name": task.name,
        "ready_made": task.ready_made,
        "d": task.unknown.dimension,
        "n": task.n,
        "group": _describe_group(task.unknown.group),
        "query": _describe_rep(task.unknown),
        "noise": describe_channel(task.noise, task.n),
    }
    if task.listed is not None and not task.ready_made:
        symmetry = None if task.kind == "none" else task.symmetry
        if (task.unit, task.offset) != (1, 0) or task.listed.late:
            units = {"unit": task.unit, "offset": task.offset, "resolution": task.resolution}
            described["units"] = units | {"late": task.listed.late}
        described |= {"is_code": True} if task.is_code else {}
        return described | {"instances": _describe_instances(task.listed, symmetry)}
    if isinstance(task, EstimationTask) and not task.ready_made:
        if task.weights.tolist() != [[1]]:
            described["weights"] = task.weights.tolist()
        if task.channel is None:  # apart, since each derivative has its own units
            parts = (task.given.mapped(itemgetter([k])) for k in range(1 + len(task.weights)))
            return described | {"estimated_slots": [*map(_describe_slots, parts)]}
        return described | {"estimated": [*map(describe_array, task.channel)]}
    return described | ({"parameters": dict(task.parameters)} if task.parameters else {})


def least_version(data: Json) -> int:
    """The first version of the format that knows a described task."""
    if not data:
        return 1
    # The instances' weights are priors. Only an estimation's weights need version 4.
    keys = {*data, *(data["noise"] or ()), *data.get("instances", {}).keys() - {"weights"}}
    versions = [version for key, version in _FIRST_VERSIONS.items() if key in keys]
    return max([*versions, DEFINITIONS[data["name"]].version if data["ready_made"] else 1])


def _build_listed(data: Json) -> ListedTask:
    listed, name = data["instances"], str(data["name"])
    scores = of_stored(_build_array(listed["scores"]))
    symmetry = listed["symmetry"] and build_symmetry(listed["symmetry"])
    if "with_bond" in listed:
        slots, scores_bath = _build_slots(listed["with_bond"]), bool(listed["scores_bath"])
        require_physical(slots, len(scores.operators), scores_bath)
        weights = probabilities(listed["weights"], len(scores.operators), "the weights")
        instances = Instances(weights, [], scores.operators, scores_bath=scores_bath).holding(slots)
    else:
        channels = list(map(_build_array, listed["channels"]))
        rows = zip(*(channels[k] for k in listed["slots"]), scores.operators, strict=True)
        pairs = [(queries, score) for *queries, score in rows]
        instances = listed_task(pairs, listed["weights"], None, None, name, scores=scores).listed
    units = data.get("units", {"unit": 1, "offset": 0, "late": False})
    task = ListedTask(replace(instances, late=bool(units["late"])), symmetry, name)
    task.unit, task.offset = float(units["unit"]), float(units["offset"])
    task.resolution, task.is_code = float(units.get("resolution", 1)), "is_code" in data
    if not (0 < task.unit < np.inf and 0 < task.resolution <= 1 and np.isfinite(task.offset)):
        raise ValueError("the units are impossible")
    return task


def build_task(data: Json) -> AnyTask | None:
    whole = {"instances", "estimated", "estimated_slots"}
    if data is None or not (data["ready_made"] or data.keys() & whole):
        return None
    noise = data["noise"] and _build_noise(data["noise"])
    if "estimated" in data:
        kraus, *slopes = map(_build_array, data["estimated"])
        task = estimation(kraus, data["n"], derivatives=slopes, weights=data.get("weights"))
        return task.with_noise(noise)
    if "estimated_slots" in data:
        parts = (_build_slots(part).queries for part in data["estimated_slots"])
        given = Slots(once_each(lambda *arrays: np.concatenate(arrays), *parts))
        return stored_estimation(given, data.get("weights")).with_noise(noise)
    if "instances" in data:
        return _build_listed(data).with_noise(noise)
    query = _build_rep(_build_group(data["group"]), data["query"])
    parameters = data.get("parameters", {})
    return make_task(data["name"], data["d"], data["n"], query=query, noise=noise, **parameters)


def _comparable(data: Json) -> tuple[Json, np.ndarray]:
    """A description in a form that ignores the choice of Kraus operators and of units.

    The scores are taken out of it, and returned beside it as observables.
    """
    data, observables = dict(data), np.zeros(0)
    units = data.pop("units", {"unit": 1.0, "offset": 0.0, "late": False})
    if "estimated" in data:
        arrays = [array.reshape(len(array), -1) for array in map(_build_array, data["estimated"])]
        halves = (array.T @ arrays[0].conj() for array in arrays)
        data["estimated"] = [describe_array(half + half.conj().T) for half in halves]
    if "weights" in data:
        roots, unitless = correlations(np.array(data["weights"], float))
        data["weights"] = [describe_array(unitless), *roots[:, None].tolist()]
    if "instances" in data:
        data["instances"] = listed = data["instances"] | {"late": units["late"]}
        scores = Scores(_build_array(listed.pop("scores")), units["unit"], units["offset"])
        observables = as_observables(scores)
    return data, observables


def describes(stored: Json, task: AnyTask) -> bool:
    """Whether a file's description is that of this task."""
    (old, old_scores), (new, new_scores) = _comparable(stored), _comparable(describe_task(task))
    # Allow for the usual rounding, and for the last digits of a large penalty or offset.
    margin = _ROUNDING * task.resolution * task.unit + 1e-15 * (task.unit + abs(task.offset))
    same_shape = old_scores.shape == new_scores.shape
    return matches(old, new) and same_shape and bool((abs(old_scores - new_scores) <= margin).all())


def _are_numbers(data: Json) -> bool:
    """Whether this is a float, a list of floats, or what `describe_array` gives."""
    if isinstance(data, dict):
        return data.keys() == {"real", "imag"}
    return isinstance(data[0] if isinstance(data, list) and data else data, float)


def matches(stored: Json, fresh: Json) -> bool:
    """Whether two descriptions are equal, up to rounding relative to each array's largest entry."""
    if _are_numbers(stored) and _are_numbers(fresh):
        old, new = (
            _build_array(x) if isinstance(x, dict) else np.array(x) for x in (stored, fresh)
        )
        size = max(abs(old).max(initial=0), abs(new).max(initial=0))
        return old.shape == new.shape and bool((abs(old - new) <= _ROUNDING * size).all())
    if isinstance(stored, dict) and isinstance(fresh, dict):
        return stored.keys() == fresh.keys() and all(matches(stored[k], fresh[k]) for k in fresh)
    if isinstance(stored, list) and isinstance(fresh, list):
        return len(stored) == len(fresh) and all(map(matches, stored, fresh))
    return bool(stored == fresh)
