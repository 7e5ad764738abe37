"""Writes a stimulus in the formats that generators and simulators read."""

import wave
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

import numpy as np

from kljn_spice.captures.stimulus import Drive
from kljn_spice.signals.arrays import Floats

WAV_FILE = "stimulus.wav"
_WAV_BYTES = 3


def write_tables(drive: Drive, rate: float, folder: Path, suffix: str) -> None:
    """A file of seconds and volts for each signal. A PWL file has no header, and only a control's
    corners."""
    design, is_csv = drive.design, suffix == "csv"
    names = [*drive.generators, *drive.controls]
    with ExitStack() as stack:
        files = [
            stack.enter_context((folder / f"{n}.{suffix}").open("w", encoding="ascii"))
            for n in names
        ]

        def write(file: TextIO, times: Floats, volts: Floats) -> None:
            pairs = np.column_stack([times * design.sample_time, volts]).ravel().tolist()
            file.write(("%.12g,%.7g\n" if is_csv else "%.12g %.7g\n") * len(times) % tuple(pairs))

        for file in files if is_csv else ():
            file.write("Time (s),Voltage (V)\n")
        for times, volts, closed in drive.blocks(rate):
            signals = [*volts, *(closed * design.control_voltage if is_csv else ())]
            for file, signal in zip(files, signals, strict=False):
                write(file, times, signal)
        corners = () if is_csv else drive.control_corners()
        for file, (times, levels) in zip(files[len(drive.generators) :], corners, strict=False):
            write(file, times, levels * design.control_voltage)


def write_wav(drive: Drive, rate: float, folder: Path, full_scale: float) -> None:
    """One file of 24-bit channels: the generators, and then the controls, which close at full
    scale."""
    top = 2 ** (8 * _WAV_BYTES - 1) - 1
    with wave.open(str(folder / WAV_FILE), "wb") as file:
        file.setnchannels(2 * len(drive.generators))
        file.setsampwidth(_WAV_BYTES)
        file.setframerate(round(rate / drive.design.sample_time))
        for _, volts, closed in drive.blocks(rate):
            codes = (
                (np.vstack([volts / full_scale, closed]).T * top).round().astype("<i4", order="C")
            )
            file.writeframes(codes.view(np.uint8).reshape(-1, 4)[:, :_WAV_BYTES].tobytes())
