"""The papers' claims, each as the difference between two reference configurations on people never seen.

Nothing is tuned, so five folds over everyone test each person once. The interval resamples people, the same for both
sides, and the AUROC of each side is averaged over its training seeds. Training is far shorter than the papers', and
only Yuan 2019 made its claims about new people, so a claim that fails here may still hold in its own setting.
"""

import multiprocessing
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.in_memory import fit, frames_of, protocol_of
from benchmarks.papers.studies import Plan
from pipelines.datasets.simulated.waveforms import band_noise
from pipelines.evaluation.fitting import checked_probabilities
from pipelines.evaluation.intervals import percentile_interval, resampled_ranking
from pipelines.evaluation.protocol import Rules
from pipelines.evaluation.scoring import curve_of
from pipelines.features.view import Excerpt
from pipelines.hashing import derived_seed
from pipelines.spaces.loading import load_space
from pipelines.store.spans import Span
from study.analysis.markup import Table
from study.machines.local_ray import usable_cores

# Qi's example of an artefact raises a cross-power more than a hundredfold.
BURST_SHARE, BURST_MICROVOLTS, BURST_CHANNELS = 0.05, 1000, 2


class Claim(NamedTuple):
    text: str
    method: str  # a name, then any settings as for --set
    rival: str
    artefacts: bool = False


AS_IN_QIS_TABLE_2 = "compression=none fine_tune=false"
CLAIMS = (
    *(Claim("Several views beat one", "multiview_cnn", rival) for rival in ("pca_cnn", "bands_cnn")),
    *(Claim("Several views beat one", "multiview_conva", rival) for rival in ("stft_sconva", "stft_cconva")),
    *(Claim("Several views beat one", "multiview_ssda", rival) for rival in ("stft_sssda", "stft_cssda")),
    *(
        Claim("Several views beat one", "multiview_tsk", f"multiview_tsk views={view}")
        for view in ("time", "frequency", "time_frequency")
    ),
    *(Claim("Alpha below 1 helps", method, f"{method}_full") for method in ("multiview_conva", "multiview_ssda")),
    *(
        Claim("Correntropy beats squared error", f"robust_sae {settings}", f"standard_sae {settings}", artefacts)
        for settings in ("", AS_IN_QIS_TABLE_2)
        for artefacts in (False, True)
    ),
    *(
        Claim("Fusion beats its parts", "context_fusion", rival)
        for rival in (
            "wt_psvm components=20",
            "wt_ctx_eeg",
            "context_fusion components=0",
            "context_fusion temporal_weight=0",
        )
    ),
)


def add_bursts(span: Span, excerpt: Excerpt) -> None:
    """Simulated artefacts: one-second bursts of noise below about 30 Hz, whatever the label."""
    random, length = np.random.default_rng(derived_seed(span.recording.name, span.start)), int(excerpt.sampling_rate)
    for start in excerpt.second_starts[random.random(len(excerpt.second_starts)) < BURST_SHARE]:
        channels = random.permutation(len(excerpt.samples))[:BURST_CHANNELS]
        noise = band_noise(random, len(channels), length, length, 10, 15)
        excerpt.samples[channels, start : start + length] += BURST_MICROVOLTS * np.hanning(length) * noise


def _aurocs(plan: Plan, configuration: str, artefacts: bool) -> tuple[float, NDArray[np.float64]]:
    """Of everyone, and of each resample of people."""
    name, *settings = configuration.split()
    space, pooled, resampled = load_space(name, settings=settings), [], []
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        protocol = protocol_of(plan.data, Rules(nested=True), Path(scratch))
        (cohort,), params = protocol.cohorts, space.reference()
        frames = frames_of(cohort, space.views([params], cohort.montage), 1, add_bursts if artefacts else None)
        for seed in range(plan.seeds):
            tables = []
            for fold, outer_split in enumerate(protocol.outer_splits):
                tested = cohort.examples["group"].isin(outer_split.test)
                method = fit(space, params, cohort, frames, cohort.examples[~tested], derived_seed(seed, fold))
                scored = cohort.examples[tested]
                tables.append(scored.assign(probability=checked_probabilities(method, frames, scored)))
            pooled.append(curve_of(pd.concat(tables)).ranking_metrics()["auroc"])
            resampled.append(resampled_ranking(pd.concat(tables))["auroc"])
    return float(np.mean(pooled)), np.mean(resampled, axis=0)


def verdict(low: float, high: float) -> str:
    return "holds" if low > 0 else "reversed" if high < 0 else "not shown"


def tested(plan: Plan) -> Iterator[Table]:
    claims = [claim for claim in CLAIMS if claim.method.split()[0] in plan.methods]
    sides = list(dict.fromkeys((side, claim.artefacts) for claim in claims for side in (claim.method, claim.rival)))
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        results = dict(zip(sides, pool.starmap(_aurocs, [(plan, *side) for side in sides], 1), strict=True))
    rows = []
    for claim in claims:
        (ours, our_samples), (theirs, their_samples) = (results[side, claim.artefacts] for side in claim[1:3])
        low, high = percentile_interval(our_samples - their_samples) or (np.nan, np.nan)
        rows.append(
            [
                claim.text + ", with simulated artefacts" * claim.artefacts,
                f"{claim.method.strip()} {ours:.3f}",
                f"{claim.rival.strip()} {theirs:.3f}",
                f"{ours - theirs:+.3f} ({low:+.3f} to {high:+.3f})",
                verdict(low, high),
            ]
        )
    title = plan.title(f"AUROC of untuned references on new people, {plan.seeds} seeds, uncorrected intervals")
    yield Table(title, ["Claim", "Method", "Against", "Difference (95%)", "Verdict"], rows)
