"""The network's table: its voltage band, and its branches, which are lines and transformers."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, ClassVar, Self

from annotated_types import Interval
from pydantic import Field, StrictBool, model_validator

from planner.files.tables.read_options import ReadOptions
from planner.size_limits import MAX_BUSES
from planner.spec import KeyProblemError, Money, Name, Number, Ohms, Power, Size, Spec

MAX_KV = 200
Kilovolts = Annotated[Number, Interval(ge=0.01, le=MAX_KV)]
XOverR = Annotated[Number, Interval(ge=0, le=1e9)]


class BranchSpec(Spec):
    kind: ClassVar[str]

    own_name: Name | None = Field(default=None, alias="name")
    from_bus: Name = Field(alias="from")
    to_bus: Name = Field(alias="to")
    rating_kva: Size
    upgrade_kva: Power | None = None
    upgrade_cost: Money | None = None

    @model_validator(mode="after")
    def _upgrade_is_whole(self) -> Self:
        if self.upgrade_kva and self.upgrade_cost is None:
            raise KeyProblemError("upgrade_kva", "needs upgrade_cost, per year. Add it.")
        if self.upgrade_cost and self.upgrade_kva is None:
            raise KeyProblemError("upgrade_cost", "needs upgrade_kva. Add it.")
        return self

    @property
    def name(self) -> str:
        return self.own_name or f"{self.from_bus}-{self.to_bus}"

    @property
    def label(self) -> str:
        return f"{self.kind} {self.name}"


class LineSpec(BranchSpec):
    kind = "line"

    r_ohm: Ohms
    x_ohm: Ohms


class TransformerSpec(BranchSpec):
    kind = "transformer"

    from_kv: Kilovolts | None = None
    to_kv: Kilovolts
    impedance_pu: Number = Field(gt=0, lt=1)
    x_over_r: XOverR
    ratio: Number = Field(default=1.0, ge=0.5, le=2)


class NetworkSpec(ReadOptions):
    voltage_kv: Kilovolts
    min_voltage_pu: Number = Field(default=0.9, ge=0.1, le=1)
    max_voltage_pu: Number = Field(default=1.1, ge=1, le=2)
    lossless: StrictBool = False
    lines: list[LineSpec] = Field(default=[], max_length=MAX_BUSES - 1)
    transformers: list[TransformerSpec] = Field(default=[], max_length=MAX_BUSES - 1)

    @model_validator(mode="after")
    def _branches_are_few_and_have_their_own_names(self) -> Self:
        if len(self.branches) >= MAX_BUSES:
            message = f"with the lines, they make more than {MAX_BUSES:,} buses. Merge some."
            raise KeyProblemError("transformers", message)
        uses = Counter(branch.name for branch in self.branches)
        for n, branch in enumerate(self.branches):
            if branch.own_name and uses[branch.name] > 1:
                message = f"duplicate name '{branch.name}'. Rename one {branch.kind}."
                raise KeyProblemError("name", message, self.place_of(n))
        return self

    @property
    def branches(self) -> list[LineSpec | TransformerSpec]:
        """The lines and then the transformers. Results number the branches in this order."""
        return [*self.lines, *self.transformers]

    def place_of(self, branch: int) -> tuple[str, int]:
        """Its list, and its number there."""
        count = len(self.lines)
        return ("lines", branch) if branch < count else ("transformers", branch - count)
