"""The limit on the sum of a scene's textures, which is known before most of them are decoded.

Only a reader knows which images its file uses. So the files are read with the first few images
decoded and the rest only measured by their headers. If the sum is within the limit, the files that
went without an image are read again.
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from cavebake.errors import UserError
from cavebake.io import limits
from cavebake.io.isolation import isolated
from cavebake.threads import in_order

R = TypeVar("R")

_DECODED_UNCHECKED = 4 * 4096 * 4096  # pixels: two seconds' work, and all that most models have


class PixelCount(NamedTuple):
    stored: int  # in the image's file
    kept: int  # once it is scaled down to fit a GPU


@dataclass
class TextureBudget:
    """For one reading of one file. The files of a scene share the two tables, whose keys are
    digests of the images' bytes."""

    allowance: float = math.inf  # once more pixels than this are stored, none are decoded
    counts: dict[bytes, PixelCount] = field(default_factory=dict)
    decoded: dict[bytes, Any] = field(default_factory=dict)
    has_skipped: bool = False

    def admits(self, digest: bytes, count: PixelCount) -> bool:
        """Counts an image, and says whether to decode it now."""
        self.counts[digest] = count
        counts = self.counts.copy()  # another file's thread may be adding to it
        is_admitted = sum(image.stored for image in counts.values()) <= self.allowance
        self.has_skipped |= not is_admitted
        return is_admitted


_current: ContextVar[TextureBudget] = ContextVar("texture budget")


def current_budget() -> TextureBudget:
    return _current.get(TextureBudget())


def read_within_budget(read: Callable[[Path], R], paths: Sequence[Path]) -> list[R]:
    """`read` of each of a scene's files, side by side."""
    scene = TextureBudget()

    def read_first(path: Path) -> tuple[R, TextureBudget]:
        budget = replace(scene, allowance=_DECODED_UNCHECKED)
        return _with_budget(budget, read, path), budget

    def read_again(path: Path) -> R:
        return _with_budget(replace(scene), read, path)

    results = dict[int, R]()
    for number, (result, budget) in enumerate(in_order(read_first, paths)):
        _check([*scene.counts.values()], paths)
        if not budget.has_skipped:
            results[number] = result
    waiting = [number for number in range(len(paths)) if number not in results]
    results.update(zip(waiting, in_order(read_again, [paths[n] for n in waiting]), strict=True))
    return [results[number] for number in range(len(paths))]


def isolated_within_budget(function: Callable[..., R], *arguments: Any) -> R:
    """`isolated`, for a reader that loads its textures in the child. That child is not kept."""
    budget = current_budget()
    lent = TextureBudget(budget.allowance, budget.counts.copy())
    result, returned = isolated(_in_child, lent, function, *arguments, keep=False)
    budget.counts.update(returned.counts)
    budget.has_skipped |= returned.has_skipped
    return result


def _in_child(
    budget: TextureBudget, function: Callable[..., R], *arguments: Any
) -> tuple[R, TextureBudget]:
    return _with_budget(budget, function, *arguments), replace(budget, decoded={})


def _with_budget(budget: TextureBudget, function: Callable[..., R], *arguments: Any) -> R:
    context = copy_context()
    context.run(_current.set, budget)
    return context.run(function, *arguments)


def _check(counts: list[PixelCount], paths: Sequence[Path]) -> None:
    total = sum(count.kept for count in counts)
    if total > limits.SCENE_TEXTURE_PIXELS:
        place = f"{paths[0]}: its" if len(paths) == 1 else "The files' first"
        raise UserError(
            f"{place} {len(counts):,} textures have {total:,} pixels in all, and the limit for a "
            f"scene is {limits.SCENE_TEXTURE_PIXELS:,}. Scale them down: half the width is a "
            "quarter of the pixels."
        )
