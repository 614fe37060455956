"""A dictionary for the immutable objects to hand out."""

from typing import Any, NoReturn, TypeVar

from sbmlstoch.errors import Error

Key = TypeVar("Key")
Value = TypeVar("Value")


class ReadOnly(dict[Key, Value]):
    """Unlike a mapping proxy, it can be pickled, and it says how to make a change."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise Error("A model or a process cannot be changed. with_values makes a changed copy.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
