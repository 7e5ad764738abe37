"""Speed and memory, as ratios within one run. Needs an idle Unix machine."""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from PySpice.Spice.Netlist import Circuit

from kljn_spice import Design, analyse, attack, read_capture, run
from kljn_spice.link.signals.noise_sources import envelope
from kljn_spice.link.simulate.ac_analysis import measure_response
from kljn_spice.link.theory.ac_prediction import predicted_rates
from kljn_spice.secrecy.margin import find_margin

T = TypeVar("T")
PERIOD_SAMPLES = Design().period_samples
# With a ramp, an analysis also tests the generators. Its period is as long as the default's.
RAMPED = Design(cable="ideal", ramp=2, guard=0)
CHECKOUT = Path(__file__).parent.parent
# By name: the flags, and enough periods to outweigh the start of the program.
REAL_DESIGNS = {
    "the default design": ("", 15_000),
    "1 m of RG-58": ("--length=1m", 6000),
    "10 m at 200 ohm": ("--length=10m --r-low=200 --temperature=1e12", 5000),
    "25 m at 75 ohm": ("--length=25m --r-low=75 --temperature=1e12", 5000),
    "30 m at 50 ohm": ("--length=30m --r-low=50 --temperature=1e12", 5000),
    "bench.toml": ("circuits/bench.toml", 10_000),
    "DG419 at 20 kHz": ("--switch=dg419 --bandwidth=20k --temperature=1e15", 10_000),
    "100 m of Cat5e at 2 kHz": ("--cable=cat5e --length=100m --bandwidth=2k", 10_000),
    "100 m at 100 kHz and 100 ohm": (
        "--cable=cat5e --length=100m --bandwidth=100k --r-low=100 --temperature=1e12",
        5000,
    ),
    "1 km of Cat5e at 1 kHz": ("--cable=cat5e --length=1km --bandwidth=1k", 5000),
}
BOARD = CHECKOUT.absolute() / "tests" / "data" / "boards" / "link.toml"
STAGED_SWITCH = CHECKOUT / "tests" / "data" / "models" / "vswitch_speed.lib"
# Four channels, as in a quad switch.
LARGE_SWITCH = (
    f'.include "{STAGED_SWITCH}"\n.subckt large a b c g\n'
    + "".join(f"X{n} a b c g smooth\n" for n in range(4))
    + ".ends\n"
)
QUIET_EVE = "--cable=cat5e --length=100m --generator-rms=0.5V --eve-floor=100dB --free=alpha=2:30"
BEST_LINK = "--cable=cat5e --length=100m --temperature=1e15 --free=alpha=2:30"


@dataclass(frozen=True)
class Trial:
    """`outside` is the share of processor time not spent in ngspice."""

    periods: int
    seconds: float
    outside: float
    megabytes: float

    @property
    def rate(self) -> float:
        return self.periods / self.seconds


def per_period_script(periods: int) -> float:
    """What a user would write instead: a fresh circuit with PWL noise for every period."""
    rng, step = np.random.default_rng(0), 0.5e-6 / 8
    times, start = np.arange(8 * PERIOD_SAMPLES + 1) * step, time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(periods):
            circuit = Circuit("one period")
            for party in ("a", "b"):
                resistance = float(rng.choice([1e3, 1e4]))
                noise = 8 * np.fft.irfft(
                    np.fft.rfft(rng.standard_normal(PERIOD_SAMPLES)), len(times)
                )
                noise *= np.sqrt(1.657e-14 * resistance)
                points = " ".join(f"{t:.9g} {v:.9g}" for t, v in zip(times, noise, strict=True))
                circuit.V(party, f"{party}_gen", 0, f"pwl({points})")
                circuit.R(party, f"{party}_gen", party, resistance)
                circuit.C(party, party, 0, 5.05e-12)
            circuit.R("wire", "a", "middle", 0.0049)
            circuit.L("wire", "middle", "b", 25.3e-9)
            deck = f"{circuit}.tran {step} {times[-1]} 0 {step}\n.end\n"
            command = [os.environ.get("KLJN_NGSPICE", "ngspice"), "-n", "-b", "-r", "out.raw"]
            subprocess.run(
                command, input=deck.encode(), cwd=folder, capture_output=True, check=True
            )
    return periods / (time.perf_counter() - start)


def drawing_normals(periods: int) -> float:
    """Periods per second at which numpy draws two normal values per sample, and does no more."""
    rng, start = np.random.default_rng(0), time.perf_counter()
    for _ in range(periods // 500):
        rng.standard_normal((500, 2, PERIOD_SAMPLES))
    return periods / (time.perf_counter() - start)


def _measure(changes: dict[str, Any], options: dict[str, Any]) -> Trial:
    run(Design(), bits=1)
    before, start = os.times(), time.perf_counter()
    periods = (attack if "attacks" in options else run)(Design(**changes), **options).bits
    seconds, after = time.perf_counter() - start, os.times()
    own, children = (sum(after[n : n + 2]) - sum(before[n : n + 2]) for n in (0, 2))
    return Trial(periods, seconds, own / (own + children), _peak_megabytes())


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_own_process(work: Callable[..., T], *arguments: Any) -> T:
    """So that its peak memory is its own. A spawned process would inherit this one's peak."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(work, *arguments).result()


def measure(name: str, changes: dict[str, Any], **options: Any) -> Trial:
    trial = in_own_process(_measure, changes, options)
    print(f"{name:34}{trial.periods:>11,}{trial.rate:>12,.0f}{trial.megabytes:>9.0f}", flush=True)
    return trial


def command_seconds(checkout: Path, *arguments: str) -> float:
    """A whole command, as that checkout's code runs it."""
    command, start = [sys.executable, "-m", "kljn_spice", *arguments], time.perf_counter()
    subprocess.run(command, cwd=checkout, capture_output=True, check=True)
    return time.perf_counter() - start


def counting_run(checkout: Path) -> list[str]:
    """The command that only counts. Before there was `--no-rare`, a plain run did that."""
    command = [sys.executable, "-m", "kljn_spice", "run", "--no-rare", "--bits=1"]
    tried = subprocess.run(command, cwd=checkout, capture_output=True, check=False)
    return ["run", "--no-rare"] if tried.returncode == 0 else ["run"]


def spread(scale: int, other: Path | None = None) -> None:
    """Whole runs of real designs, against another checkout, or else against the default design."""
    print(f"{'periods per second':34}{'this':>11}{'other':>12}{'ratio':>9}")
    commands = {folder: counting_run(folder) for folder in (CHECKOUT, other) if folder}

    def rate(checkout: Path, flags: str, bits: int) -> float:
        arguments = [*commands[checkout], *flags.split(), f"--bits={bits}"]
        return bits / command_seconds(checkout, *arguments)

    rates = []
    for name, (flags, periods) in list(REAL_DESIGNS.items())[: None if scale == 1 else 2]:
        rates.append(rate(CHECKOUT, flags, periods // scale))
        that = rate(other, flags, periods // scale) if other else rates[0]
        print(f"{name:34}{rates[-1]:>11,.0f}{that:>12,.0f}{rates[-1] / that:>9.2f}", flush=True)


def own_detector(scale: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "my.py").write_text("def f(own): return (own.voltage**2).mean(1) > 2e-11")
        usual = ["run", "--no-rare", f"--bits={5000 // scale}"]
        ratio = best_ratio(scale, [*usual, f"--detector={folder}/my.py:f"], usual)
    print(f"{'time with a detector of your own / not':42}{ratio:.2f}")


def first_run(scale: int) -> None:
    plain = ["run", "--alpha=10", f"--bits={5000 // scale}"]
    ratio = best_ratio(scale, plain, [*plain, "--no-rare"])
    print(f"{'time of a plain run / --no-rare':42}{ratio:.2f}")


def best_ratio(scale: int, first: list[str], second: list[str]) -> float:
    """The time of one command over another's. They take turns, and the best of three counts."""
    tries = [
        [command_seconds(CHECKOUT, *c) for c in (first, second)]
        for _ in range(3 if scale == 1 else 1)
    ]
    return float(np.divide(*np.min(tries, axis=0)))


def party(scale: int) -> None:
    link = ["run", "--no-rare", "--cable=cat5e", "--length=100m", "--bandwidth=2k"]
    link += ["--generator-rms=0.3", f"--bits={10_000 // scale}"]
    built_in = [*link, "--switch-resistance=20"]
    with tempfile.TemporaryDirectory() as folder:
        command_seconds(CHECKOUT, "netlist", built_in[-1], f"--out={folder}")
        ratio = best_ratio(scale, [*link, f"--party-model={folder}/party.lib"], built_in)
    print(f"{'time of a party model / the built-in one':42}{ratio:.2f}")


def attacks_at(scale: int) -> str:
    """Eve's training does not shrink with a run, so a trial takes an attack that needs little."""
    return "passive" if scale == 1 else "wire-resistance"


def dac(scale: int) -> None:
    link = ["attack", "circuits/secret-100m.toml", f"--attack={attacks_at(scale)}"]
    link += [f"--bits={2000 // scale}"]
    ratio = best_ratio(scale, [*link, "--dac-bits=16"], link)
    print(f"{'time of an attack with DACs / without':42}{ratio:.2f}")


def skew(scale: int) -> None:
    link = ["run", "--no-rare", "--engine=linear", "--cable=ideal", "--samples=10000"]
    link += [f"--bits={5000 // scale}"]
    ratio = best_ratio(scale, [*link, "--clock-skew=1us"], link)
    print(f"{'time of a linear run with a skew / not':42}{ratio:.1f}")


def limits(scale: int) -> None:
    link = "circuits/secret-100m.toml"
    fewer = [] if scale == 1 else ["--only=hum", "--bits=100"]
    sought = ["limits", link, "--max-leak=60%", "--target-ber=1e-4", *fewer]
    ratio = best_ratio(scale, sought, ["run", link, "--no-rare", f"--bits={5000 // scale}"])
    print(f"{'time of limits / a run':42}{ratio:.1f}")


def predictions(scale: int) -> None:
    swept = ["sweep", "--engine=ac", f"--vary=length=1cm:10m:{100 // scale}:log"]
    ratio = best_ratio(scale, swept, ["run", "--no-rare", f"--bits={5000 // scale}"])
    print(f"{'time of 100 predicted lengths / a run':42}{ratio:.1f}")


def board_limits(scale: int, other: Path | None = None) -> None:
    """`limits` for a drawn board, against another checkout, or else against a run of that board."""
    sought = ["limits", str(BOARD), *([] if scale == 1 else ["--only=length", "--bits=100"])]
    if other:
        name, that = "the other's", command_seconds(other, *sought)
    else:
        counted = ["run", str(BOARD), "--no-rare", f"--bits={5000 // scale}"]
        name, that = "its run", command_seconds(CHECKOUT, *counted)
    ratio = command_seconds(CHECKOUT, *sought) / that
    print(f"{f'time of limits on a board / {name}':42}{ratio:.2f}")


def inspection(scale: int) -> None:
    """With no cache, since a designer inspects a board that has just been edited."""
    os.environ["KLJN_CACHE"] = "off"
    counted = ["run", str(BOARD), "--no-rare", f"--bits={200 // scale}"]
    ratio = best_ratio(scale, ["inspect", str(BOARD)], counted)
    del os.environ["KLJN_CACHE"]
    print(f"{'time of inspect / a run of 200 periods':42}{ratio:.2f}")


def design_tools(scale: int) -> None:
    """Each against the whole command of a default run."""
    default = command_seconds(CHECKOUT, "run", "--no-rare", f"--bits={5000 // scale}")
    response, start = measure_response(Design()), time.perf_counter()
    predicted_rates(Design(), response)
    seconds = time.perf_counter() - start
    print(f"{'time of the prediction / a default run':42}{seconds / default:.2f}")
    start = time.perf_counter()
    command = [sys.executable, "-m", "kljn_spice", "run", "--cable=cat5e", "--length=1km"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        assert process.stderr is not None and b"cannot work" in process.stderr.readline()
        seconds = time.perf_counter() - start
        process.terminate()
        process.communicate()
    print(f"{'time to advice on 1 km / a default run':42}{seconds / default:.2f}")
    if scale == 1:
        seconds = command_seconds(CHECKOUT, "optimise", *BEST_LINK.split())
        print(f"{'time of a search / a default run':42}{seconds / default:.1f}")
        seconds = command_seconds(CHECKOUT, "optimise", *QUIET_EVE.split())
        print(f"{'the same against a floor of 100 dB':42}{seconds / default:.1f}")
    attacked = command_seconds(
        CHECKOUT, "attack", f"--attack={attacks_at(scale)}", f"--bits={5000 // scale}"
    )
    for name, design in (("default", Design()), ("ramped", Design(ramp=4))):
        response, start = measure_response(design), time.perf_counter()
        find_margin(design, response, 0.55)
        share = (time.perf_counter() - start) / attacked
        print(f"{f'time of a {name} margin / an attack':42}{share:.2f}")


class _TimedExecutor(ThreadPoolExecutor):
    """Notes when it is given its first chunk."""

    started = 0.0

    def submit(self, *task: Any, **keywords: Any) -> Any:
        self.started = self.started or time.time()
        return super().submit(*task, **keywords)


def _first_chunk_at(model: Path) -> float:
    design = Design().replace(switch_model=f"{model}:large", bandwidth="20k", temperature=1e12)
    with _TimedExecutor() as executor:
        run(design, bits=1, executor=executor)
    return executor.started


def _seconds_to_start(model: Path) -> float:
    """From the start of Python, through all the checks, to the first chunk."""
    start = time.time()
    return in_own_process(_first_chunk_at, model) - start


def models(scale: int) -> None:
    """One switch behind twelve stages of logic, as smooth switches and as abrupt ones."""

    def seconds(name: str, bits: int) -> float:
        flags = ["--no-rare", "--bandwidth=20k", "--temperature=1e12", f"--bits={bits}"]
        return command_seconds(CHECKOUT, "run", *flags, f"--switch-model={STAGED_SWITCH}:{name}")

    with tempfile.TemporaryDirectory() as folder:
        os.environ["KLJN_CACHE"] = str(Path(folder, "runs"))
        smooth, abrupt = (seconds(name, 2000 // scale) for name in ("smooth", "abrupt"))
        print(f"{'time of VSWITCH / an abrupt switch':42}{smooth / abrupt:.1f}")
        if scale > 1:
            return
        os.environ["KLJN_CACHE"] = folder
        large = Path(folder, "large.lib")
        large.write_text(LARGE_SWITCH)
        first, second = (_seconds_to_start(large) for _ in range(2))
        print(f"{'time of a first start / a second':42}{first / second:.1f}")


def engines(scale: int) -> None:
    bits, long = 5000 // scale, 10_000_000 // scale

    print(f"{'':34}{'periods':>11}{'per second':>12}{'peak MB':>9}")
    script, normals = per_period_script(100 // scale), drawing_normals(long // 10)
    print(f"{'per-period script':45}{script:>12.1f}")
    print(f"{'numpy, two normals per sample':45}{normals:>12,.0f}")
    measure("ngspice, one core", {}, bits=2 * bits, jobs=1)
    usual = measure("ngspice, all cores", {}, bits=bits)
    longer = measure("ngspice, 10 times the bits", {}, bits=10 * bits)
    samples = measure("ngspice, 10 times the samples", {"samples": 1000}, bits=bits)
    sections = measure("ngspice, 10 times the sections", {"sections": 10}, bits=bits)
    linear_one = measure("linear, one core", {}, engine="linear", bits=long // 4, jobs=1)
    linear = measure("linear, all cores", {}, engine="linear", bits=long)

    attacks = attacks_at(scale)
    eve = measure("attack", {}, attacks=attacks, bits=bits // 5)
    eve_longer = measure("attack, 10 times the bits", {}, attacks=attacks, bits=2 * bits)
    eve_samples = measure(
        "attack, 10 times the samples", {"samples": 1000}, attacks=attacks, bits=bits // 5
    )
    attacked, unattacked = (
        command_seconds(CHECKOUT, *c, f"--bits={bits}")
        for c in (["attack", f"--attack={attacks}"], ["run", "--no-rare"])
    )

    print(f"\nngspice on all cores / per-period script  {longer.rate / script:.0f}")
    print(f"time of a default attack / a default run  {attacked / unattacked:.1f}")
    print(f"processor time outside ngspice            {longer.outside:.1%}")
    print(f"linear / ngspice, both on all cores       {linear.rate / longer.rate:.0f}")
    print(f"time of linear on one core / numpy's      {normals / linear_one.rate:.2f}")
    for name, trial, base in (
        ("bits", longer, usual),
        ("samples", samples, usual),
        ("sections", sections, usual),
        ("bits, in an attack", eve_longer, eve),
        ("samples, in an attack", eve_samples, eve),
    ):
        growth = trial.seconds / base.seconds, trial.megabytes / base.megabytes
        print(
            "{:42}{:.1f} times the time, {:.2f} times the memory".format(
                f"10 times the {name}", *growth
            )
        )


def _write_capture(folder: Path, rows: int) -> None:
    """One end of the ramped design's ideal wire, at 5 points per sample."""
    rng, points = np.random.default_rng(0), 5 * PERIOD_SAMPLES
    resistors = rng.integers(2, size=(rows // points, 2))
    alice, bob = np.repeat(np.array([1e3, 1e4])[resistors.T], points, axis=1)
    white = rng.standard_normal((2, len(alice) // 5))
    from_alice, from_bob = (
        5
        * np.fft.irfft(np.fft.rfft(white), len(alice))
        * np.sqrt(1.657e-14 * np.array([alice, bob]))
    )
    table = np.array([from_alice * bob + from_bob * alice, from_alice - from_bob]) / (alice + bob)
    table *= np.tile(envelope(RAMPED, np.arange(points) / 5), len(resistors))
    table = np.column_stack([np.arange(len(alice)) * 1e-7, *table])
    with (folder / "scope.csv").open("w") as file:
        file.write("time,alice_voltage,alice_current\n")
        for block in np.array_split(table, 100):
            file.write("%.9e,%.5e,%.5e\n" * len(block) % tuple(block.ravel().tolist()))
    lines = (f"{'LH'[a]},{'LH'[b]}\n" for a, b in resistors)
    (folder / "sequence.csv").write_text("alice,bob\n" + "".join(lines))


def _time_capture(job: str, folder: Path) -> tuple[float, float]:
    """The seconds that it takes, and the megabytes by which the peak memory grows."""
    path, before, start = folder / "scope.csv", _peak_megabytes(), time.perf_counter()
    if job == "loadtxt":
        np.loadtxt(path, delimiter=",", skiprows=1)
    elif job == "read":
        read_capture(path)
    else:
        analyse(path, RAMPED, sequence=folder / "sequence.csv", attacks=())
    return time.perf_counter() - start, _peak_megabytes() - before


def captures(scale: int) -> None:
    found = {}
    for size, rows in (("small", 1_000_000 // scale), ("large", 10_000_000 // scale)):
        with tempfile.TemporaryDirectory() as folder:
            in_own_process(_write_capture, Path(folder), rows)
            for job in ("loadtxt", "read", "analyse"):
                tries = range(3 if scale == 1 else 1)
                found[size, job] = min(
                    in_own_process(_time_capture, job, Path(folder)) for _ in tries
                )
    ratio = found["large", "read"][0] / found["large", "loadtxt"][0]
    print(f"{'time to read a capture / numpy.loadtxt':42}{ratio:.2f}")
    for job in ("read", "analyse"):
        seconds, megabytes = found["large", job]
        growth, memory = seconds / found["small", job][0], megabytes / (rows * 24e-6)
        figures = f"{growth:.1f} times the time, in {memory:.2f} times the arrays' memory"
        print(f"10 times the rows, to {job:20}{figures}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only show that the script works")
    parser.add_argument("--against", type=Path, help="compare with the checkout in this folder")
    parts: dict[str, Callable[[int], None]] = {
        "engines": engines,
        "first-run": first_run,
        "spread": spread,
        "design": design_tools,
        "captures": captures,
        "models": models,
        "detector": own_detector,
        "party": party,
        "dac": dac,
        "skew": skew,
        "limits": limits,
        "predictions": predictions,
        "board-limits": board_limits,
        "inspect": inspection,
    }
    parser.add_argument("--only", choices=parts, help="run one part alone")
    arguments = parser.parse_known_args()[0]
    scale = 50 if arguments.quick else 1
    if arguments.against:
        (board_limits if arguments.only == "board-limits" else spread)(scale, arguments.against)
        return
    for name, part in parts.items():
        if arguments.only in (name, None):
            part(scale)


if __name__ == "__main__":
    main()
