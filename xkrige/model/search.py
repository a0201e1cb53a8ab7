"""Settings of a moving neighbourhood."""

from dataclasses import KW_ONLY, dataclass, fields

from xkrige.errors import InputError
from xkrige.model.checks import choice, flag, integer, number
from xkrige.model.ellipse import Ellipse

MAX_NEIGHBORS = 1024


@dataclass(frozen=True, repr=False)
class Search:
    """A moving neighbourhood: which samples each target uses.

    Parameters
    ----------
    n : int
        The number of nearest samples, over all sectors, for each variable. At most 1,024.
    min_n : int
        A target with fewer neighbours is NaN.
    radius : float, optional
        No sample further than this is used. It is the ellipse's long semi-axis.
    sectors : {1, 4, 8}
        Take the nearest ``n / sectors`` samples of each sector. The first starts at `azimuth`.
    smooth : bool
        Fade neighbours out towards the edge of the neighbourhood, so that the map has no seams.
    blend : bool
        Blend fixed neighbourhoods, each of the `n` nearest samples and a few ever further ones.
        The map has no seams, and is close to that of all samples. Past 600 samples, this is the
        default.
    azimuth, ratio, dip, vertical_ratio, rake : float
        The search ellipse, as for a variogram structure. By default nearness is plain distance.

    Examples
    --------
    >>> Search(24, min_n=4, radius=500)
    Search(24, min_n=4, radius=500.0)
    """

    n: int = 32
    _: KW_ONLY
    min_n: int = 1
    radius: float | None = None
    sectors: int = 1
    smooth: bool = False
    blend: bool = False
    azimuth: float = 0.0
    ratio: float = 1.0
    dip: float = 0.0
    vertical_ratio: float = 1.0
    rake: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "n": integer("The number of neighbours", self.n, at_least=1),
            "min_n": integer("min_n", self.min_n, at_least=1),
            "radius": None if self.radius is None else number("radius", self.radius, above=0),
            "sectors": int(choice("sectors", self.sectors, (1, 4, 8))),
            "smooth": flag("smooth", self.smooth),
            "blend": flag("blend", self.blend),
            **self._ellipse.checked()._asdict(),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.n > MAX_NEIGHBORS:
            raise InputError(
                f"A moving neighbourhood holds at most {MAX_NEIGHBORS:,} samples; got {self.n:,}. "
                'Use fewer, or neighbors="all".'
            )
        if self.min_n > self.n:
            raise InputError(f"min_n={self.min_n} exceeds n={self.n}. Lower min_n or raise n.")
        if self.smooth and self.sectors > 1:
            raise InputError(
                "A search by sectors cannot be smooth: the map steps wherever a sample passes from "
                "one sector to the next. Choose one of the two."
            )
        if self.blend and (self.smooth or self.sectors > 1 or self.radius or self.min_n > 1):
            raise InputError(
                "A blend has no seams, and sees samples on all sides and at all distances, so it "
                "takes no smooth, sectors, radius or min_n. Leave out those, or blend."
            )
        if self.n < self.sectors:
            raise InputError(
                f"{self.sectors} sectors need at least {self.sectors} neighbours; got n={self.n}."
            )

    @property
    def _ellipse(self) -> Ellipse:
        return Ellipse(self.azimuth, self.ratio, self.dip, self.vertical_ratio, self.rake)

    def __repr__(self) -> str:
        changed = [f for f in fields(self)[1:] if getattr(self, f.name) != f.default]
        parts = [str(self.n), *(f"{f.name}={getattr(self, f.name)!r}" for f in changed)]
        return f"Search({', '.join(parts)})"
