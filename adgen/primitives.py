"""The decorator with which users give the derivative of a function that adgen cannot see into."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def primitive(*, jvp: Callable[[Any, tuple, tuple], Any]) -> Callable[[Function], Function]:
    """Give a function's derivative as `jvp(result, args, tangents)`, which returns the result's tangent.

    The rule is traced, which yields reverse mode and second derivatives. The function's body is not.
    """

    def decorate(body: Function) -> Function:
        @functools.wraps(body)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            return body(*args, **kwargs)

        # `adgen_wrapper` tells it from an outer decorator's wrapper, which copies these attributes.
        vars(wrapper).update(adgen_jvp=jvp, adgen_body=body, adgen_wrapper=wrapper)
        return cast(Function, wrapper)

    return decorate
