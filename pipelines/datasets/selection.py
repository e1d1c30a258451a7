"""The channels and the rate that a dataset's recordings will share."""

from collections import Counter
from collections.abc import Sequence

from pipelines.datasets.channels import BIPOLAR_PAIRS, ChannelMap, channel_map_of
from pipelines.datasets.findings import Findings, listed
from pipelines.datasets.source import Entry, Source
from pipelines.errors import InputError


def require_eeg(source: Source) -> None:
    if not channel_map_of(source).eeg:
        raise InputError(
            f"{source.files[0]} holds no EEG: by label, unit or an empty range, its signals are of other kinds "
            f"({listed(trace.label for trace in source.traces)}). If some are EEG, name them with --channels."
        )


def requested_channels(channels: Sequence[str], sources: Sequence[Source]) -> tuple[str, ...]:
    channel_maps = list(dict.fromkeys(map(channel_map_of, sources))) or [ChannelMap(())]
    names: list[str] = []
    for channel in channels:
        able = next((channel_map for channel_map in channel_maps if channel_map.recipe(channel)), None)
        if sources and able is None:
            stored = listed(
                (name for channel_map in channel_maps for name in channel_map.eeg + channel_map.other), most=40
            )
            raise InputError(f"--channels: no recording has or can derive {channel!r}. They hold {stored}.")
        if (name := (able or channel_maps[0]).name(channel)) in names:
            raise InputError(f"--channels names {name} twice, the second time as {channel!r}. Name it once.")
        names.append(name)
    return tuple(names)


def shared_channels(sources: Sequence[Source], findings: Findings) -> tuple[str, ...]:
    if not sources:
        return ()
    counts = Counter(map(channel_map_of, sources))
    stored = tuple(dict.fromkeys(name for channel_map, _ in counts.most_common() for name in channel_map.eeg))
    offers = {
        name: sum(
            count for channel_map, count in counts.items() if name not in channel_map.other and channel_map.recipe(name)
        )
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
        if lacking := [source.files[0].name for source in sources if not channel_map_of(source).recipe(name)]:
            findings.minor(f"Left out everywhere because they are missing from {listed(lacking, most=3)}", name)
    return everywhere


def usual_rate(entries: Sequence[Entry], channels: Sequence[str]) -> float:
    rates: Counter[float] = Counter()
    for source in (entry.source for entry in entries if entry.source):
        recipes = filter(None, map(channel_map_of(source).recipe, channels))
        rates.update(source.traces[index].rate for recipe in recipes for index, _ in recipe[:1])
    rates = rates or Counter(entry.stated_rate for entry in entries)
    return max(rates, key=lambda rate: (rates[rate], rate), default=1.0)


def channels_for_any(sources: Sequence[Source], known: Sequence[str]) -> tuple[str, ...]:
    """For a model that treats all channels alike: the `known` ones that these files have, or else their own."""
    own = shared_channels(sources, Findings())
    channel_maps = set(map(channel_map_of, sources))
    offered = tuple(name for name in known if all(channel_map.recipe(name) for channel_map in channel_maps))
    return offered if offered and 2 * len(offered) >= min(len(known), len(own)) else own
