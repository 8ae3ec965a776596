"""The stages that simulate the exact model, its observations and the inputs that the filters are sent.

Each seed's truth rests on the order of the operations here, down to a sum that starts from zero.
"""

import math

import numpy as np

from mcfilter.blocks.circular import wrapped
from mcfilter.blocks.cloud import drawn
from mcfilter.blocks.modes import drawn_mode, in_mode, prior_chances, switched
from mcfilter.blocks.system import System
from mcfilter.compiler.slots import REALIZATION, SUBSTEP, Buffer
from mcfilter.compiler.stage import Buffers, read_scalars, read_vector
from mcfilter.kernels.counts import drawn_count
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.kernels.sensor_laws import LAWS
from mcfilter.kernels.streams import STREAM_SLOTS, Stream, seeded
from mcfilter.model.derived import input_time
from mcfilter.model.description import noise_count, sensor_count
from mcfilter.model.equations import Equations
from mcfilter.model.laws import COUNTS
from mcfilter.trace.array import array_of
from mcfilter.trace.elementary import rint
from mcfilter.trace.graph import Value, if_less, maximum, where
from mcfilter.trace.linalg import cholesky
from mcfilter.trace.types import Scalar, Vector
from mcfilter.trace.ufuncs import elementwise

# Separate streams keep the path the same when the start is fixed, or when the sensors change.
TRUTH_STREAMS = ("start", "process", "observation", "tails", "inputs", "losses", "modes", "counts")
# A truth is lost once it, or a sample of it, is not a number whose square can be held.
LARGEST = 1e150


def _streams(problem: Problem) -> list[str]:
    is_used = {"losses": problem.has_losses, "modes": problem.truth.model.modes, "counts": problem.truth.model.laws}
    return [name for name in TRUTH_STREAMS if is_used.get(name, True)]


def own_constants(problem: Problem) -> dict[str, range]:
    """The truth's, which its cloud shares. `timing` is the start, and how far two times may differ and be one."""
    inputs, sensors = len(problem.model.inputs), problem.observations
    rates = {"intervals": sensors * problem.has_rates, "input_intervals": inputs * problem.has_input_rates}
    return consecutive(substeps=1, law=2, deviations=inputs, timing=2, **rates, missing=sensors * problem.has_losses)


def is_due(time: Scalar, timing: Vector, interval: Scalar) -> Scalar:
    """Whether it is a whole number of intervals after the start. An interval of zero is always due."""
    since = time - timing[0]
    return if_less(timing[1], abs(since - rint(since / interval) * interval), 0.0, 1.0)


def truth_slots(problem: Problem) -> dict[str, range]:
    sums = {f"{part}_sum": len(problem.frame[part]) * problem.has_substeps for part in ("sample", "increments")}
    inputs = len(problem.model.inputs)
    return consecutive(
        **dict.fromkeys(_streams(problem), STREAM_SLOTS),
        **dict.fromkeys(("peak", "lost", "process_spare", "observation_spare"), 1),
        last_times=inputs,  # of each input's last sample,
        last_spans=inputs,  # and the span before that
        mode=bool(problem.truth.model.modes),
        last_inputs=inputs,
        last_draws=inputs,
        state=problem.truth.states,
        **sums,
    )


def witness_slots(problem: Problem) -> dict[str, range]:
    """What the floor's cloud is told of a step: the whole state `before` and `after` its last substep, the `normals`
    that drove that, the mean `signal` of a continuous sensor, and the `inputs` as measured.
    """
    states, signal = problem.truth.states, problem.observations * (problem.continuous and problem.has_substeps)
    normals, inputs = noise_count(problem.truth.model), len(problem.model.inputs)
    return consecutive(
        before=states, after=states, normals=normals, signal=signal, inputs=inputs, mode=bool(problem.truth.model.modes)
    )


def truth_buffers(problem: Problem, is_witnessed: bool = False) -> dict[str, Buffer]:
    slots = {"state": truth_slots(problem), "target": problem.frame, "inputs": problem.reading}
    slots |= {"history": witness_slots(problem)} if is_witnessed else {}
    return {name: Buffer.of_lanes(len(own["all"])) for name, own in slots.items()}


class TruthStage:
    def __init__(self, problem: Problem, stage: Buffers, is_witnessed: bool = False) -> None:
        self._witnessed = witness_slots(problem) if is_witnessed else {}
        self._problem, self._stage, self._slots, self._side = problem, stage, truth_slots(problem), problem.truth
        side, model = self._side, problem.truth.model
        self._streams = {name: Stream(self._scalars(name)) for name in _streams(problem)}
        self._system = System(
            Equations(model, side.read_parameters(stage)),
            problem.scheme_at(stage.time, stage.dt, model),
            problem.continuous,
            lambda count: self._streams["start"].normals(count),
        )
        self._state = read_vector(stage, "state", self._slots["state"])
        own = side.read_own(stage, len(own_constants(problem)["all"]))
        self._own = {part: own[slots.start : slots.stop] for part, slots in own_constants(problem).items()}
        self._modeless, self._mode = self._system, self._scalars("mode")
        self._system = in_mode(self._system, *self._mode) if self._mode else self._system
        [self._lost], [self._peak] = self._scalars("lost"), self._scalars("peak")

    def _scalars(self, part: str) -> list[Value]:
        return read_scalars(self._stage, "state", self._slots[part])

    def _keep(self, part: str, value: Value) -> None:
        self._stage.write("state", self._slots[part].start, value)

    def _witness(self, **parts: Vector) -> None:
        for part, values in parts.items() if self._witnessed else ():
            self._stage.write("history", self._witnessed[part].start, values)

    def start(self) -> None:
        stage = self._stage
        key = read_scalars(stage, "constants", self._side.constants["key"])
        [first] = read_scalars(stage, "clock", (REALIZATION,))
        for name in self._streams:
            self._streams[name] = Stream(seeded(key, first, stage.lane(), float(TRUTH_STREAMS.index(name))))
            self._keep(name, self._streams[name].words)
        self._lost = self._peak = 0.0
        for part, value in (("last_times", stage.time), ("last_spans", 0.0)):
            self._keep(part, [value] * len(self._slots[part]))
        if self._mode:
            self._enter(drawn_mode(prior_chances(self._system), self._uniform("modes")))
        self._arrive(state := drawn(self._system, self._side.read_prior(stage)), stage.time)
        self._witness(after=state)

    def _uniform(self, purpose: str) -> Scalar:
        uniform = self._streams[purpose].uniform()
        self._keep(purpose, self._streams[purpose].words)
        return uniform

    def _enter(self, mode: Scalar) -> None:
        self._system = in_mode(self._modeless, mode)
        self._keep("mode", mode)
        self._stage.write("target", self._problem.frame["mode"].start, mode)
        self._witness(mode=array_of([mode]))

    def step(self, is_odd: bool) -> None:
        """Normals come in pairs, so where a step needs an odd number, each even step leaves one for the next."""
        model, stage = self._side.model, self._stage
        if self._problem.continuous:
            normals = self._step_normals("observation", sensor_count(model), is_odd)
            self._watch(sample := self._sample(normals * (1.0 / np.sqrt(stage.dt))))
            self._hand_over("sample", sample, 1.0 / self._own["substeps"][0])
        if self._witnessed.get("signal"):
            held = read_vector(stage, "history", self._witnessed["signal"])
            held = elementwise(where, *read_scalars(stage, "clock", (SUBSTEP,)), held)
            self._witness(
                signal=held + self._problem.seen(self._system.observe(self._state)) / self._own["substeps"][0]
            )
        if self._mode:
            self._enter(switched(self._modeless, self._mode[0], self._uniform("modes")))
        normals = self._step_normals("process", noise_count(model), is_odd)
        increments = normals * np.sqrt(self._system.scheme.noise_time)
        if self._problem.frame["increments"]:
            self._hand_over("increments", increments, 1.0)
        self._arrive(state := self._system.move(self._state, increments), stage.time + stage.dt)
        self._witness(before=self._state, after=state, normals=normals)

    def sample(self) -> None:
        count = sensor_count(self._side.model)
        variates = self._drawn("observation", count)
        if self._side.model.laws:
            sample = self._by_own_laws(variates, self._drawn("tails", count))
        elif law := LAWS.get(self._problem.sensor_law):
            sample = self._sample(elementwise(law, variates, self._drawn("tails", count), *self._own["law"]))
        else:
            sample = self._sample(variates)
        if slots := self._problem.frame["present"]:
            self._stage.write("target", slots.start, present := self._present())
            sample = np.where(present, sample, 0.0)
        self._watch(sample)
        self._stage.write("target", self._problem.frame["sample"].start, sample)

    def _present(self) -> Vector:
        present = np.ones(self._problem.observations)
        if self._problem.has_rates:
            present = elementwise(
                lambda own: is_due(self._stage.time, self._own["timing"], own), self._own["intervals"]
            )
        if self._problem.has_losses:
            uniforms = self._streams["losses"].each(lambda stream, _: stream.uniform(), self._own["missing"])
            self._keep("losses", self._streams["losses"].words)
            present = present * (uniforms >= self._own["missing"])
        return present

    def _by_own_laws(self, normals: Vector, tails: Vector) -> Vector:
        """A law in [truth] takes the place of each that is no count."""
        parts, stream, overruling = [], self._streams["counts"], LAWS.get(self._problem.sensor_law)
        for kind, own, (mean, shape, scale) in self._system.sensor_laws(self._state):
            if kind in COUNTS:
                parts.append(stream.each(lambda its, *law, kind=kind: drawn_count(its, kind, *law), mean, shape))
            elif law := overruling or LAWS.get(kind):
                numbers = self._own["law"] if overruling else (shape, 0.0)
                parts.append(mean + np.sqrt(scale) * elementwise(law, normals[own], tails[own], *numbers))
            else:
                parts.append(mean + np.sqrt(scale) * normals[own])
        self._keep("counts", stream.words)
        return self._problem.seen(np.concatenate(parts))

    def jump(self) -> None:
        """If the inputs have just been read, what follows starts from their values after the event."""
        stage = self._stage
        state = self._state + read_vector(stage, "constants", self._side.constants["jump"])
        self._arrive(state, stage.time)
        if self._problem.model.inputs:
            last, draws = (read_vector(stage, "state", self._slots[part]) for part in ("last_inputs", "last_draws"))
            since = stage.time - read_vector(stage, "state", self._slots["last_times"])
            is_now = since <= self._own["timing"][1]
            values = self._unwrapped(self._measured_inputs(state, draws), last)
            self._note_inputs(np.where(is_now, values, last))

    def reading(self) -> None:
        """The inputs that are due, as they are measured now, with their slopes since their last samples."""
        stage, problem, own = self._stage, self._problem, self._own
        last, last_times, last_spans, last_draws = (
            read_vector(stage, "state", self._slots[f"last_{part}"]) for part in ("inputs", "times", "spans", "draws")
        )
        spans, draws, due = stage.time - last_times, self._drawn("inputs", len(last)), np.ones(len(last))
        values = self._measured_inputs(self._state, draws)
        self._witness(inputs=values)
        values = np.where(spans > 0, self._unwrapped(values, last), values)
        if problem.has_input_rates:
            due = elementwise(lambda interval: is_due(stage.time, own["timing"], interval), own["input_intervals"])
            values, spans = np.where(due, values, last), np.where(due, spans, own["input_intervals"])
        slopes = np.where(
            problem.held, np.where(spans > 0, last, values), np.where(spans > 0, (values - last) / spans, 0.0)
        )
        ends, lasting = (
            np.where(due, stage.time, last_times),
            input_time(problem.model, spans, last_spans, stage.dt, problem.held),
        )
        stage.write(
            "inputs",
            0,
            np.concatenate([[stage.time, spans[0]], ends[: len(problem.reading["ends"])], lasting, values, slopes]),
        )
        self._keep("last_times", ends)
        self._keep("last_spans", np.where(due, spans, last_spans))
        self._keep("last_draws", np.where(due, draws, last_draws))
        self._note_inputs(values)

    def _measured_inputs(self, state: Vector, draws: Vector) -> Vector:
        return (
            self._system.equations.field(self._side.model.signals, state, self._stage.time)
            + draws * self._own["deviations"]
        )

    def _unwrapped(self, values: Vector, last: Vector) -> Vector:
        is_angle = np.isin(self._problem.model.inputs, self._problem.model.input_angles)
        return np.where(is_angle, last + wrapped(values - last, np.flatnonzero(is_angle).tolist()), values)

    def _note_inputs(self, values: Vector) -> None:
        self._keep("last_inputs", values)
        self._stage.write("target", self._problem.frame["inputs"].start, values)
        self._watch(values)

    def _drawn(self, purpose: str, count: int) -> Vector:
        normals = self._streams[purpose].normals(count)
        self._keep(purpose, self._streams[purpose].words)
        return normals

    def _step_normals(self, purpose: str, count: int, is_odd: bool) -> Vector:
        stream, substeps = self._streams[purpose], self._problem.noise_substeps
        if is_odd and count * substeps % 2:
            [stream.spare] = self._scalars(f"{purpose}_spare")
        normals = sum(self._drawn(purpose, count) for _ in range(substeps)) / math.sqrt(substeps)
        if stream.spare is not None:
            self._keep(f"{purpose}_spare", stream.spare)
        return array_of(normals)

    def _hand_over(self, part: str, values: Vector, weight: Scalar) -> None:
        """To the filters; summed with this weight, where their one step is several of ours."""
        if self._problem.has_substeps:
            held = read_vector(self._stage, "state", self._slots[f"{part}_sum"])
            values = elementwise(where, *read_scalars(self._stage, "clock", (SUBSTEP,)), held) + values * weight
            self._keep(f"{part}_sum", values)
        self._stage.write("target", self._problem.frame[part].start, values)

    def _sample(self, variates: Vector) -> Vector:
        noise = cholesky(self._system.observation_noise(self._state)) @ variates
        return self._problem.seen(self._system.observe(self._state) + noise)

    def _watch(self, values: Vector) -> None:
        self._lost = if_less(abs(values).sum(), LARGEST, self._lost, 1.0)
        self._keep("lost", self._lost)

    def _arrive(self, state: Vector, time: Scalar) -> None:
        model, equations, wanted = self._side.model, self._system.equations, self._problem.model.states
        place = {name: at for at, name in enumerate(model.states)}
        estimated = [name for name in wanted if name not in place]
        place |= {name: at for at, name in enumerate(estimated, len(place))}
        known = np.concatenate([state, [equations.parameters[name] for name in estimated]])
        self._keep("state", state)
        self._stage.write("target", self._problem.frame["truth"].start, known[[place[name] for name in wanted]])
        self._watch(state)
        if model.slips:
            self._peak = maximum(abs(equations.field(model.slips, state, time)).max(), self._peak)
        self._keep("peak", self._peak)


def fill_reading(problem: Problem, stage: Buffers) -> None:
    """Going backwards: an input that is interpolated, and had no sample at this reading, takes the next one's line."""
    own, later = (
        {part: read_vector(stage, buffer, slots) for part, slots in problem.reading.items()}
        for buffer in ("state", "source")
    )
    is_filled = (own["ends"] < own["time"]) * ~np.array(problem.held)
    for part in ("ends", "lasting", "values", "slopes"):
        stage.write("state", problem.reading[part].start, np.where(is_filled, later[part], own[part]))
