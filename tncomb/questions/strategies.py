"""In which order the queries may be made, and so which constraints join the SDP's steps."""

from abc import ABC, abstractmethod

from tncomb.programs.solution import Size
from tncomb.reductions.reduction import Reduction
from tncomb.walks.compression import Watch
from tncomb.walks.walk import Walk


class Strategy(ABC):
    name: str

    @abstractmethod
    def walk(self, reduction: Reduction, watch: Watch | None) -> Walk:
        """The walk whose SDP bounds every such strategy."""

    @abstractmethod
    def size(self, reduction: Reduction, watch: Watch | None) -> Size:
        """That SDP's."""


class Sequential(Strategy):
    """A comb: each query may depend on all before it."""

    name = "sequential"

    def walk(self, reduction: Reduction, watch: Watch | None) -> Walk:
        return reduction.walk(None, watch)

    def size(self, reduction: Reduction, watch: Watch | None) -> Size:
        return reduction.size(watch)


SEQUENTIAL = Sequential()
