"""A frozen dataclass that is quick to define, for the many that every start has to make.

`dataclass(frozen=True)` compiles six methods for each class, which takes a quarter of a short run.
This compiles only `__init__`, and leaves it to the type checker to refuse an assignment. Classes
that plugins use stay plain frozen dataclasses, since no checker guards those.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

_Class = TypeVar("_Class")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[_Class]) -> type[_Class]:
    # Without one, `dataclass` would work out the signature to put in its place.
    cls.__doc__ = cls.__doc__ or cls.__name__
    made: Any = dataclass(eq=False, repr=False)(cls)
    values = attrgetter(*(each.name for each in fields(made) if each.compare))

    def equals(self: _Class, other: object) -> Any:
        return values(self) == values(other) if type(other) is type(self) else NotImplemented

    def describe(self: _Class) -> str:
        shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(made) if each.repr)
        return f"{cls.__qualname__}({', '.join(shown)})"

    made.__eq__, made.__hash__, made.__repr__ = equals, lambda self: hash(values(self)), describe
    return cls
