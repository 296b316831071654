from dataclasses import dataclass

from crfkit.plugins import GeneralCrf, Template, offsets


@dataclass(frozen=True, kw_only=True)
class GapChain(GeneralCrf):
    """A chain in which each label is also tied to one further back.

    Args:
        gap: How many tokens back.
    """

    gap: int = 2

    def templates(self) -> list[Template]:
        return [
            Template((0,), offsets(0), features_at=0),
            Template((0, 0), offsets(-1, 0)),
            Template((0, 0), offsets(-self.gap, 0)),
        ]
