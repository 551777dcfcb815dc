"""What the subset search found, as frames and as lines of the summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mqdi._arrays import Indices, Mask
from mqdi._estimators.scan import evidence_frame
from mqdi._inputs.labels import Labels
from mqdi._messages import counted, listing
from mqdi._results.display import PagePart, TextColumn, TextTable, short_names
from mqdi._results.frames import label_index
from mqdi._selection.diagnostics import describe_units
from mqdi._selection.evidence import Evidence
from mqdi._selection.posterior.signals import LEAST_PURITY, CredibleSet
from mqdi._selection.tester import Tester

_SMALLEST_SHOWN = 1e-300
_SHOWN_TERMS = 12
# A list of names in the summary's table is cut to about this many characters.
_LIST_WIDTH = 26


def members_frame(labels: Labels, members: Indices, evidence: Sequence[Evidence]) -> pd.DataFrame:
    """Label the members' evidence by term."""
    names = [name for name in Evidence._fields if name.startswith("p_")]
    p_values = {name: np.array([getattr(each, name) for each in evidence], float) for name in names}
    return evidence_frame(labels, members, p_values)


def sets_frame(labels: Labels, sets: Sequence[CredibleSet], support: Mask) -> pd.DataFrame:
    """Name each signal and the members of its set. One outside the `support` is left out."""
    selected = labels.terms.of_column[support]
    kept = [each for each in sets if each.signal in selected]
    signals = [each.signal for each in kept for _ in each.terms]
    members = [term for each in kept for term in each.terms.tolist()]
    return pd.DataFrame(
        {
            "signal": label_index(labels.term_names(signals)),
            "predictor": label_index(labels.term_names(members)),
            "probability": np.concatenate([np.empty(0), *(each.probabilities for each in kept)]),
            "purity": np.array([each.purity for each in kept for _ in each.terms], float),
        }
    )


def strongest_first(evidence: Sequence[Evidence]) -> Indices:
    """Order some members by their p-values, also where those round to zero."""
    keys = np.array([(each.log_p, each.p_value) for each in evidence]).reshape(-1, 2)
    return np.lexsort(keys.T)


def evidence_table(
    labels: Labels, members: Indices, evidence: Sequence[Evidence], sets: Sequence[CredibleSet]
) -> list[PagePart]:
    """Say how each term acts, in which experiments, and which others could be its true source."""
    if len(members) == 0:
        return []
    shown, own = members[:_SHOWN_TERMS], evidence[:_SHOWN_TERMS]
    strengths = [
        f"{each.p_value:.2g}" if each.p_value > _SMALLEST_SHOWN else f"<{_SMALLEST_SHOWN:g}"
        for each in own
    ]
    columns = [
        TextColumn("", short_names(labels.term_names(shown), _LIST_WIDTH), is_text=True),
        TextColumn("p-value", strengths),
        TextColumn("acts on", members_frame(labels, shown, own)["effect"].tolist(), is_text=True),
    ]
    if len(labels.experiments) > 1 and own[0].experiments is not None:
        places = [_describe_experiments(labels, each.experiments or ()) for each in own]
        columns.append(TextColumn("clear in", places, is_text=True))
    key = "Evidence for each term given the others, strongest first."
    by_signal = {each.signal: _describe_stand_ins(labels, each) for each in sets}
    stand_ins = [by_signal.get(term, "") for term in shown.tolist()]
    if any(stand_ins):
        columns.append(TextColumn("stand-ins", stand_ins, is_text=True))
        key += " A stand-in could be its true source."
    if any(each.purity < LEAST_PURITY for each in sets if each.signal in shown):
        key += " A diffuse set of them means weak evidence, or an unclear source."
    blocks: list[PagePart] = [key, "", TextTable(columns)]
    if hidden := len(members) - len(shown):
        blocks.append(f"... and {counted(hidden, 'more term')}; see evidence_ and credible_sets_.")
    return blocks


def describe_omissions(
    labels: Labels, flat: Indices, constant: Sequence[int], determined: Sequence[int]
) -> list[str]:
    """Name the terms whose absence from the model does not mean that they have no effect."""
    reasons = {
        "Chosen, but with every slope zero": flat.tolist(),
        "Not testable, being constant within each experiment": constant,
        "Not testable, as the selected terms leave nothing to test": determined,
    }
    return [f"{why}: {listing(labels.term_names(own))}" for why, own in reasons.items() if own]


def describe_sampling(tester: Tester, n_candidates: int | None) -> tuple[str, ...]:
    """Say what the tests allowed for."""
    independence, allowed = tester.independence, []
    if independence.is_clustered:
        allowed.append(f"dependence within {describe_units(tester)}")
    if independence.has_sampling_weights:
        allowed.append("sampling weights")
    if n_candidates is not None:
        allowed.append(f"screening from {counted(n_candidates, 'candidate')}")
    notes = [f"The tests allow for {' and for '.join(allowed)}"] if allowed else []
    if any((block.counts % 1).any() for block in tester.blocks):
        notes.append("The weights count as repeated rows. For a survey, set weight_kind='sampling'")
    return tuple(notes)


def describe_undiscovered(count: int) -> str:
    """Say that a selection by the false discovery rate lacks some of the default search's terms."""
    return (
        f"The default search selects {counted(count, 'other term')}, with evidence that is weak, "
        "or that many correlated terms could explain: see inclusion_"
    )


def describe_inflation(factor: float) -> str:
    """Say that the terms outside the model are too strongly associated with the response."""
    return (
        f"The terms left out have inflated statistics (genomic inflation factor {factor:.2f}). "
        "Either many have small effects, or rows are related, and then selections may be false: "
        "see 'Dependent rows' in the manual"
    )


def _describe_stand_ins(labels: Labels, own: CredibleSet) -> str:
    if own.purity < LEAST_PURITY:
        return f"diffuse ({counted(len(own.terms), 'term')})"
    return _brief(labels.term_names(own.terms[own.terms != own.signal]))


def _describe_experiments(labels: Labels, clear: Sequence[int]) -> str:
    if len(clear) == len(labels.experiments):
        return "all"
    return _brief([labels.experiments[k] for k in clear]) or "only together"


def _brief(names: Sequence[Any]) -> str:
    """List as many names as fit in a table's column, and count the rest."""
    texts = short_names(names, _LIST_WIDTH)
    if len(whole := ", ".join(texts)) <= _LIST_WIDTH:
        return whole
    ends = np.cumsum([len(text) + 2 for text in texts])
    count = max(int(np.count_nonzero(ends <= _LIST_WIDTH - len("and 9 more"))), 1)
    return f"{', '.join(texts[:count])} and {len(texts) - count} more"
