"""Which equation determines which unknown of a dynamic model, and in what order."""

from difflib import SequenceMatcher
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from rddr import InputError
from rddr.plugin import Indices, did_you_mean, equation_tokens
from rddr_simulators._equations._parser import Parsed, Relation


class EquationBlock(NamedTuple):
    """Equations that must be solved together, for as many unknowns."""

    equations: list[Relation]
    unknowns: list[ca.SX]


def blocks(parsed: Parsed) -> list[EquationBlock]:
    """The equations in an order of solution. The unknowns are each `der` and the algebraic variables."""
    known = {*parsed.settings.inputs, *parsed.derivatives}
    unknowns = [*parsed.derivatives.values(), *(each for name, each in parsed.variables.items() if name not in known)]
    residuals = ca.vcat([equation.residual for equation in parsed.equations])
    pattern = ca.jacobian_sparsity(residuals, ca.vcat(unknowns))
    rows, columns = (np.array(each, dtype=np.int32) for each in pattern.get_triplet())
    holds = sparse.csr_array((np.ones(len(rows)), (rows, columns)), pattern.shape)
    equation_of = maximum_bipartite_matching(holds, perm_type="row")
    unknown_of = np.full(len(parsed.equations), -1)
    unknown_of[equation_of[equation_of >= 0]] = np.flatnonzero(equation_of >= 0)
    if (equation_of < 0).any() and len(unknowns) > len(parsed.equations):
        raise _too_few(parsed, [unknowns[place].name() for place in _rivals(holds.T.tocsr(), equation_of, unknown_of)])
    if (unknown_of < 0).any():
        raise _too_many([parsed.equations[place] for place in _rivals(holds, unknown_of, equation_of)])

    count, labels = connected_components(holds[:, unknown_of], connection="strong")
    needs: dict[int, set[int]] = {label: set() for label in range(count)}
    for label, needed in zip(labels[rows], labels[equation_of[columns]], strict=True):
        if label != needed:
            needs[label].add(needed)
    members = (np.flatnonzero(labels == label) for label in TopologicalSorter(needs).static_order())
    return [
        EquationBlock([parsed.equations[row] for row in each], [unknowns[place] for place in unknown_of[each]])
        for each in members
    ]


def _rivals(graph: Any, partner: Indices, back: Indices) -> list[int]:
    """A row of `graph` that has no partner, and every row that could be left without one in its place."""
    found = [int(np.flatnonzero(partner < 0)[0])]
    seen = set(found)
    for row in found:
        fresh = {int(each) for each in back[graph.indices[graph.indptr[row] : graph.indptr[row + 1]]]} - seen - {-1}
        seen |= fresh
        found.extend(fresh)
    return sorted(found)


def _too_few(parsed: Parsed, undetermined: list[str]) -> InputError:
    spelt = [[token.text for token in equation_tokens(equation.text)] for equation in parsed.equations]
    mentioned = {word for words in spelt for word in words}
    defined = {words[0] for words in spelt if words[1] == "="}
    declared = [*parsed.parameters, *parsed.settings.inputs]
    unused = [name for name in declared if name not in mentioned]
    suspects = [name for name in undetermined if name in parsed.variables and name not in defined]
    if not suspects:
        return InputError(
            f"model.equations: there are too few equations to determine {_listed(undetermined)}. "
            "Add one, or list what is set from outside in model.inputs."
        )

    def likeness(name: str, others: list[str]) -> float:
        pairs = ((name[:100].casefold(), other[:100].casefold()) for other in others[:200] if other != name)
        return max((SequenceMatcher(None, *pair).ratio() for pair in pairs), default=0.0)

    # A misspelling leaves a declared name unused, or else resembles some other name.
    names = [*declared, *parsed.variables]
    name = max(suspects[:50], key=lambda name: likeness(name, unused) + likeness(name, names))
    equation = next(each for each, words in zip(parsed.equations, spelt, strict=True) if name in words)
    known = unused if likeness(name, unused) >= 0.6 else [other for other in names if other != name]
    hint = f" {did_you_mean(name, known, choices=False)}".rstrip()
    if name in ("t", "time"):
        hint = f" For the time, add the equation 'der({name}) = 1' and give it a start."
    others = [other for other in suspects if other != name]
    return InputError(
        f"{equation.place}: there are too few equations, and none determines {name!r}.{hint} Correct its spelling, "
        "add it to model.parameters or model.inputs, or add an equation for it."
        + (f" The fault may instead lie with {_listed(others)}." if others else "")
    )


def _too_many(rivals: list[Relation]) -> InputError:
    if len(rivals) == 1:
        return InputError(
            f"{rivals[0].place}: this equation is one too many, since it holds only states, inputs and parameters, "
            "which are known without it. Remove it, or take the variable that it defines out of model.inputs, "
            "model.parameters or der."
        )
    return InputError(
        f"{rivals[-1].place}: there are too many equations: numbers {_listed([str(each.number) for each in rivals])} "
        "have fewer unknowns between them. Remove one, or take a variable out of model.inputs or model.parameters."
    )


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + ", ..." * (len(names) > 8)
