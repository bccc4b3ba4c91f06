"""How well equations hold on other data."""


class Score(dict[str, float]):
    """By left-hand side, the share of its norm that the equation leaves beyond noise: 0 if it holds
    as far as the noise lets one see, NaN if the noise lets one see nothing, and over 1 if it
    does worse than no equation.

    Attributes:
        worst: for each equation that leaves something, when and where it leaves the most:
            `{"u_t": {"time": 12.5, "x": 3.1}}`.
        warnings: the texts of any reasons to doubt it.
    """

    def __init__(self) -> None:
        self.worst: dict[str, dict[str, float]] = {}
        self.warnings: tuple[str, ...] = ()

    def lines(self) -> list[str]:
        """As `fastwsindy check` prints it."""

        def line(lhs: str, share: float) -> str:
            if lhs not in self.worst:
                said = "nothing is left beyond noise" if share == 0 else "the noise hides it all"
                return f"{lhs}: {said}"
            (_, time), *place = self.worst[lhs].items()
            where = ", ".join(f"{axis} = {x:.4g}" for axis, x in place)
            size = f"{share:.1%}" if share < 10 else "over ten times its size"
            return f"{lhs}: {size} is left beyond noise, most at t = {time:.6g} and at {where}"

        return [line(*pair) for pair in self.items()]
