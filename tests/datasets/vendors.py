"""One recording with seizures, a pause and a bad channel, written in each format."""

from datetime import timedelta

import numpy as np
from scipy.io import savemat

from tests.datasets.layouts import MORNING, write_edf

RATE, STEP = 100, 0.09765625  # Nihon Kohden's microvolts a count, which every format here holds exactly
CHANNELS = ("C3", "C4", "FZ", "CZ", "O1")  # O1 is the bad one
PAUSE_AT, PAUSE, SECONDS = 40, 600, 100
MARKS = ((10, "sz onset"), (25, "sz end"), (30, "yeux fermés"), (60, "sz onset"), (80, "sz end"), (95, "awake"))
SEIZURES = ((10, 25), (660, 680))
RESUMED = MORNING + timedelta(seconds=PAUSE_AT + PAUSE)


def counts_of(seed):
    counts = np.random.default_rng(seed).integers(-2000, 2000, (len(CHANNELS), SECONDS * RATE))
    counts[-1] = 0
    return counts


def write_discontinuous_edf(path, counts):
    """It holds counts, so its values are to be multiplied by STEP."""
    marks = [(time, None, "x" * 8 + text) for time, text in MARKS]  # the filler leaves room for longer times
    write_edf(path, dict(zip(CHANNELS, counts.astype(float), strict=True)), RATE, annotations=marks)
    content = bytearray(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    header, signal = 256 * (len(CHANNELS) + 2), 2 * RATE * len(CHANNELS)
    size = (len(content) - header) // SECONDS
    for record in range(SECONDS):
        time = record + PAUSE * (record >= PAUSE_AT)
        lists = f"+{time}\x14\x14\x00" + "".join(f"+{time}\x14{text}\x14\x00" for at, text in MARKS if at == record)
        first = header + record * size + signal
        content[first : first + size - signal] = lists.encode().ljust(size - signal, b"\x00")
    path.write_bytes(content)


def write_brainvision(path, counts):
    counts.T.astype("<i2").tofile(path.with_suffix(".eeg"))
    common = ["[Common Infos]", "Codepage=ANSI", f"DataFile={path.stem}.eeg"]
    header = ["Brain Vision Data Exchange Header File Version 1.0", *common, f"MarkerFile={path.stem}.vmrk"]
    header += ["DataFormat=BINARY", "DataOrientation=MULTIPLEXED", f"NumberOfChannels={len(CHANNELS)}"]
    header += [f"SamplingInterval={1e6 / RATE}", "[Binary Infos]", "BinaryFormat=INT_16", "[Channel Infos]"]
    header += [f"Ch{place}={name},,{STEP},µV" for place, name in enumerate(CHANNELS, 1)]
    header += ["[Coordinates]", "Ch1=1,-45,0", "Ch2=1,45,0", "Ch3=0,0,0", "Ch4=0,0,0", "Ch5=1,-90,72"]
    marks = [(time, f"Comment,{text},{time * RATE + 1},1,0") for time, text in MARKS]
    marks += [
        (time, f"New Segment,,{time * RATE + 1},1,0,{clock:%Y%m%d%H%M%S%f}")
        for time, clock in ((0, MORNING), (PAUSE_AT, RESUMED))
    ]
    markers = ["Brain Vision Data Exchange Marker File, Version 1.0", *common, "[Marker Infos]"]
    markers += [f"Mk{place}={line}" for place, (_, line) in enumerate(sorted(marks), 1)]
    for file, lines in ((path, header), (path.with_suffix(".vmrk"), markers)):
        file.write_bytes("".join(f"{line}\r\n" for line in lines).encode("cp1252"))


def write_persyst(path, counts):
    counts.T.astype("<i2").tofile(path.with_suffix(".dat"))
    lines = ["[FileInfo]", f"File=D:\\Archive\\{path.stem}.dat", "FileType=Interleaved", f"SamplingRate={RATE}"]
    lines += ["HeaderLength=0", f"Calibration={STEP}", f"WaveformCount={len(CHANNELS)}", "DataType=0", "[ChannelMap]"]
    lines += sorted(f"{name}-Ref={place}" for place, name in enumerate(CHANNELS, 1))
    lines += ["[Patient]", f"TestDate={MORNING:%m/%d/%Y}", f"TestTime={MORNING:%X}", "[SampleTimes]", "0=32400"]
    lines += [f"{PAUSE_AT * RATE}={32400 + PAUSE_AT + PAUSE}", "[Comments]"]
    lines += [f"{time},0,0,100,{text}" for time, text in MARKS]
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode("cp1252"))


def write_nihon_kohden(path, counts):
    version, control, codes = b"EEG-1100A V01.00", 0x0400, (4, 5, 16, 17, 26)
    content = bytearray(0x17FE)
    content[:16] = content[0x81:0x91] = version
    content[0x91:0x96], content[control + 17] = b"\x01" + control.to_bytes(4, "little"), 2
    for index, (own, clock) in enumerate(zip(np.split(counts, [PAUSE_AT * RATE], 1), (MORNING, RESUMED), strict=True)):
        content[control + 18 + 20 * index : control + 22 + 20 * index] = len(content).to_bytes(4, "little")
        content += b"\x01".ljust(0x14, b"\0") + bytes.fromhex(f"{clock:%y%m%d%H%M%S}") + RATE.to_bytes(2, "little")
        content += (10 * own.shape[1] // RATE).to_bytes(10, "little") + bytes([len(codes)])
        content += b"".join(code.to_bytes(10, "little") for code in codes)
        content += (np.vstack([own, 0 * own[0]]) + 0x8000).T.astype("<u2").tobytes()
    path.write_bytes(content)
    log = bytearray(control + 0x14)
    log[:16], log[0x91:0x96], log[control + 0x12] = version, content[0x91:0x96], len(MARKS)
    lines = (f"{text:\0<20}00{time // 60:02}{time % 60:02}".ljust(45, "\0") for time, text in MARKS)
    path.with_suffix(".LOG").write_bytes(log + "".join(lines).encode("cp1252"))
    path.with_suffix(".21E").write_bytes(b"[ELECTRODE]\r\n0004=C3\r\n0005=C4\r\n0016=Fz\r\n0017=Cz\r\n0026=O1\r\n")
    path.with_suffix(".PNT").write_bytes(version.ljust(0x40, b"\0") + f"{MORNING:%Y%m%d%H%M%S}".encode())


def write_eeglab(path, counts):
    (counts * STEP).T.astype("<f4").tofile(path.with_suffix(".fdt"))
    rows = [(text, time * RATE + 1, 0) for time, text in MARKS] + [("boundary", PAUSE_AT * RATE + 0.5, PAUSE * RATE)]
    events = np.array(rows, [(name, object) for name in ("type", "latency", "duration")])
    sizes = {"nbchan": len(CHANNELS), "pnts": counts.shape[1], "trials": 1, "srate": RATE, "xmin": 0}
    channels = np.array([(name,) for name in CHANNELS], [("labels", object)])
    content = {"data": f"{path.stem}.fdt", "chanlocs": channels, "event": events, **sizes}
    savemat(path, {"EEG": content}, appendmat=False)


def as_raw(counts):
    """As MNE gives Nihon Kohden's: FZ and CZ have no unit. A pause in FIF is skipped samples, which read as zero."""
    import mne

    volts = np.insert(counts * STEP * 1e-6, [PAUSE_AT * RATE] * PAUSE * RATE, 0, axis=1)
    info = mne.create_info(list(CHANNELS), RATE, ["eeg", "eeg", "misc", "misc", "eeg"])
    raw = mne.io.RawArray(volts, info, verbose="error").set_meas_date(
        (MORNING - type(MORNING)(1970, 1, 1)).total_seconds()
    )
    raw.info["bads"] = ["O1"]
    times = [time + PAUSE * (time >= PAUSE_AT) for time, _ in MARKS]
    return raw.set_annotations(mne.Annotations(times, 0, [text for _, text in MARKS]))


def write_fif(path, counts):
    as_raw(counts).save(path, split_size="1.7MB", verbose="error")


WRITERS = {
    "r.vhdr": write_brainvision,
    "r.lay": write_persyst,
    "r.EEG": write_nihon_kohden,
    "r.set": write_eeglab,
    "r_raw.fif": write_fif,
}
