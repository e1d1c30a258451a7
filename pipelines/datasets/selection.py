"""The channels and the rate that a dataset's recordings will share."""

from collections import Counter
from collections.abc import Sequence

from pipelines.datasets.channels import BIPOLAR_PAIRS, Montage, montage_of
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.source import Entry, Source
from pipelines.errors import InputError


def require_eeg(source: Source) -> None:
    if not montage_of(source).eeg:
        raise InputError(
            f"{source.files[0]} holds no EEG: by label, unit or an empty range, its signals are of other kinds "
            f"({listed(trace.label for trace in source.traces)}). If some are EEG, name them with --channels."
        )


def requested_channels(channels: Sequence[str], sources: Sequence[Source]) -> tuple[str, ...]:
    montages = list(dict.fromkeys(map(montage_of, sources))) or [Montage(())]
    names: list[str] = []
    for channel in channels:
        able = next((montage for montage in montages if montage.recipe(channel)), None)
        if sources and able is None:
            stored = listed((name for montage in montages for name in montage.eeg + montage.other), most=40)
            raise InputError(f"--channels: no recording has or can derive {channel!r}. They hold {stored}.")
        if (name := (able or montages[0]).name(channel)) in names:
            raise InputError(f"--channels names {name} twice, the second time as {channel!r}. Name it once.")
        names.append(name)
    return tuple(names)


def shared_channels(sources: Sequence[Source], findings: Findings) -> tuple[str, ...]:
    if not sources:
        return ()
    counts = Counter(map(montage_of, sources))
    stored = tuple(dict.fromkeys(name for montage, _ in counts.most_common() for name in montage.eeg))
    offers = {
        name: sum(count for montage, count in counts.items() if name not in montage.other and montage.recipe(name))
        for name in BIPOLAR_PAIRS + stored
    }

    def offered_by(least: float) -> tuple[str, ...]:
        pairs, own = (tuple(name for name in names if offers[name] >= least) for names in (BIPOLAR_PAIRS, stored))
        # The pairs do not depend on the reference, so they win wherever they cover most of the head.
        return pairs if len(pairs) >= len(BIPOLAR_PAIRS) - 4 or len(pairs) > len(own) else own

    everywhere = offered_by(len(sources))
    usual = offered_by(len(sources) // 2 + 1) or everywhere or tuple(counts.most_common(1)[0][0].eeg)
    if 2 * len(everywhere) < len(usual):
        return usual  # A few odd files are reported as such; they do not take most channels from the rest.
    for name in usual:
        if lacking := [source.files[0].name for source in sources if not montage_of(source).recipe(name)]:
            findings.minor(f"Left out everywhere because they are missing from {listed(lacking, most=3)}", name)
    return everywhere


def usual_rate(entries: Sequence[Entry], channels: Sequence[str]) -> float:
    rates: Counter[float] = Counter()
    for source in (entry.source for entry in entries if entry.source):
        recipes = filter(None, map(montage_of(source).recipe, channels))
        rates.update(source.traces[index].rate for recipe in recipes for index, _ in recipe[:1])
    rates = rates or Counter(entry.stated_rate for entry in entries)
    return max(rates, key=lambda rate: (rates[rate], rate), default=1.0)


def channels_for_any(sources: Sequence[Source], known: Sequence[str]) -> tuple[str, ...]:
    """For a model that treats all channels alike: the `known` ones that these files have, or else their own."""
    own = shared_channels(sources, Findings())
    montages = set(map(montage_of, sources))
    offered = tuple(name for name in known if all(montage.recipe(name) for montage in montages))
    return offered if offered and 2 * len(offered) >= min(len(known), len(own)) else own
