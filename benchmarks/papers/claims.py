"""The papers' claims, each as the difference between two reference configurations on subjects never seen.

Nothing is tuned, so five folds over everyone test each subject once. A subject's AUROC is averaged over the training
seeds, and a claim rests on the paired differences by subject. Its verdict is Wilcoxon's, with Holm's correction over
the table. Training is far shorter than the papers', and only Yuan 2019 made its claims about new subjects, so a claim
that fails here may still hold in its own setting.
"""

import multiprocessing
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.in_memory import fit, frames_of, protocol_of
from benchmarks.papers.plan import Plan, Tables, title
from pipelines.datasets.simulated.waveforms import band_noise
from pipelines.errors import InputError
from pipelines.features.view import Excerpt
from pipelines.hashing import derived_seed
from pipelines.metrics.curve import ranking_of_subjects
from pipelines.models.fitting import checked_probabilities
from pipelines.protocol.rules import Rules
from pipelines.spaces.loading import load_space
from pipelines.store.spans import Span
from study.analysis.markup import Table, number, p_value, span
from study.analysis.paired import SIGNIFICANCE, difference_interval, holm, signed_rank_p_value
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


def _aurocs(plan: Plan, configuration: str, artefacts: bool) -> NDArray[np.float64]:
    """Of each subject who has both classes."""
    name, *settings = configuration.split()
    space, by_seed = load_space(name, settings=settings), []
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        protocol = protocol_of(plan.data, Rules(nested=True), Path(scratch))
        (population,), params = protocol.populations, space.reference()
        frames = frames_of(population, space.views([params], population.montage), 1, add_bursts if artefacts else None)
        for seed in range(plan.seeds):
            tables = []
            for fold, outer_split in enumerate(protocol.outer_splits):
                tested = population.examples["group"].isin(outer_split.test)
                method = fit(space, params, population, frames, population.examples[~tested], derived_seed(seed, fold))
                scored = population.examples[tested]
                tables.append(scored.assign(probability=checked_probabilities(method, frames, scored)))
            by_seed.append([subject["auroc"] for subject in ranking_of_subjects(pd.concat(tables))])
    if not by_seed[0]:
        raise InputError(f"The claims are tested by subject, and no subject in {plan.data} has both classes.")
    return np.mean(np.array(by_seed, float), axis=0)


def verdict(difference: float, p_holm: float) -> str:
    return "not shown" if p_holm >= SIGNIFICANCE else "holds" if difference > 0 else "reversed"


def tested(plan: Plan) -> Tables:
    claims = [claim for claim in CLAIMS if claim.method.split()[0] in plan.methods]
    sides = list(dict.fromkeys((side, claim.artefacts) for claim in claims for side in (claim.method, claim.rival)))
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        results = dict(zip(sides, pool.starmap(_aurocs, [(plan, *side) for side in sides], 1), strict=True))
    pairs = [(results[claim.method, claim.artefacts], results[claim.rival, claim.artefacts]) for claim in claims]
    p_values = holm([signed_rank_p_value(ours - theirs) for ours, theirs in pairs])
    rows = [
        [
            claim.text + ", with simulated artefacts" * claim.artefacts,
            f"{claim.method.strip()} {ours.mean():.3f}",
            f"{claim.rival.strip()} {theirs.mean():.3f}",
            f"{number(float(np.mean(ours - theirs)), '+')} ({span(difference_interval(ours - theirs), '+')})",
            f"{np.sum(ours > theirs)} of {len(ours)}",
            p_value(p_holm),
            verdict(float(np.mean(ours - theirs)), p_holm),
        ]
        for claim, (ours, theirs), p_holm in zip(claims, pairs, p_values, strict=True)
    ]
    text = title(f"Mean AUROC by subject on {plan.data.name}, {plan.seeds} seeds", plan.data)
    columns = ["Claim", "Method", "Against", "Difference (95%)", "Higher in", "p (Holm)", "Verdict"]
    yield "claims", Table(text, columns, rows)
