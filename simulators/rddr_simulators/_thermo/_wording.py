"""What a model tells its user about the components."""

from collections.abc import Sequence

from rddr_simulators._thermo._component import Component


def identities(names: Sequence[str], components: Sequence[Component]) -> str:
    """A note on what each of the case's names became."""
    pairs = zip(names, components, strict=True)
    return f"Components: {'; '.join(f'{name} is {each.substance} (CAS {each.cas})' for name, each in pairs)}."


def polar_mixture(components: Sequence[Component], equation: str) -> str | None:
    """Why a cubic equation of state does not describe this liquid, if it does not. The model adds its own remedy."""
    polar = [each.substance for each in components if each.polar]
    if not polar or len(components) < 2:
        return None
    return (
        f"The mixture is polar ({', '.join(polar)}), and {equation} does not describe such a liquid. Its temperatures "
        "and compositions can be far off, so that sound instruments are blamed."
    )
