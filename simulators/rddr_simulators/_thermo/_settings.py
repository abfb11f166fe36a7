"""The keys that describe a mixture, which columns and flowsheets share."""

from typing import Literal

from pydantic import Field, field_validator

from rddr.plugin import Settings, did_you_mean

MAX_COMPONENTS = 30


class NrtlPair(Settings):
    """NRTL's parameters for two components:  tau_12 = a[0] + b[0]/T,  tau_21 = a[1] + b[1]/T,  with T in K."""

    of: tuple[str, str]
    b: tuple[float, float]
    a: tuple[float, float] = (0.0, 0.0)
    alpha: float = Field(0.3, ge=-1, le=1)


class MixtureSettings(Settings):
    """The components, and how their properties are found."""

    components: tuple[str, ...]
    """Names or CAS numbers. With `volatilities`, any labels."""
    substances: dict[str, str] = Field(default_factory=dict)
    """What a label of your own stands for: `{ "C6+" = "hexane" }`."""
    thermo: Literal["PR", "SRK", "NRTL"] = "PR"
    """Peng-Robinson or `"SRK"`; or `"NRTL"` for a polar liquid under an ideal gas."""
    kij: float | tuple[tuple[float, ...], ...] | None = None
    """One number for every pair, or a symmetric matrix."""
    pairs: tuple[NrtlPair, ...] | None = None
    """For NRTL: `[{ of = ["ethanol", "water"], b = [-29.2, 624.9], alpha = 0.29 }]`, and optionally `a`. The lists give
    τ₁₂ and τ₂₁ as `a + b/T`, in K."""

    @field_validator("components")
    @classmethod
    def _are_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) > MAX_COMPONENTS:
            raise ValueError(f"name at most {MAX_COMPONENTS} components, not {len(names)}.")
        for name in names:
            if not name.strip() or len(name) > 100:
                raise ValueError("give each component a name of 1 to 100 characters.")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice. Remove one.")
        return names

    def _refuse(self, keys: str, reason: str) -> None:
        for key in keys.split():
            if key in self.model_fields_set and getattr(self, key) is not None:
                raise ValueError(f"{key} {reason}")

    def _check_counts(self, *keys: str) -> None:
        count = len(self.components)
        for key in keys:
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise ValueError(f"{key} has {len(values)} values for {count} components. Give one for each.")

    def _check_mixture(self) -> None:
        count = len(self.components)
        if strangers := [name for name in self.substances if name not in self.components]:
            raise ValueError(f"substances names {strangers[0]!r}, which is no component. Spell it as components does.")
        if self.thermo == "NRTL":
            self._refuse("kij", "belongs to a cubic equation of state. Remove it; NRTL takes pairs.")
        else:
            self._refuse("pairs", 'are those of NRTL. Set thermo = "NRTL", or remove them.')
        rows = self.kij if isinstance(self.kij, tuple) else ((self.kij or 0.0,),)
        if isinstance(self.kij, tuple) and (
            len(rows) != count or rows != tuple(zip(*rows, strict=False)) or any(rows[i][i] for i in range(count))
        ):
            raise ValueError(f"write kij as one number, or as {count} rows of {count}: symmetric, 0 on the diagonal.")
        if any(abs(value) >= 1 for row in rows for value in row):
            raise ValueError("a kij lies between -1 and 1, and is usually below 0.2. Correct it.")
        given = [frozenset(pair.of) for pair in self.pairs or ()]
        for pair in given:
            for name in pair - set(self.components):
                raise ValueError(f"pairs names {name!r}, which is no component. {did_you_mean(name, self.components)}")
            if len(pair) < 2 or given.count(pair) > 1:
                raise ValueError(f"pairs repeats {' and '.join(sorted(pair))}. Give each pair of two components once.")
