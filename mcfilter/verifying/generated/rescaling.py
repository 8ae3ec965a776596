"""A generated study in other units: its data multiplied by S, and its time divided by C.

With x' = S x, y' = S y and t' = t / C, the system dx = f dt + G dW becomes dx' = S C f dt' + S sqrt(C) G dW'. A sampled
sensor's noise becomes S^2 R, and a continuous one's S^2 R / C. Angles, counts and estimated parameters keep their size.
S and C are parameters of the new model, so all their values share its compiled code.
"""

import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcfilter.study.source import Keys
from mcfilter.verifying.generated.drawing import Drawn
from mcfilter.verifying.generated.filter_specs import Spec
from mcfilter.verifying.generated.plain.terms import Values


@dataclass(frozen=True)
class Rescaled:
    drawn: Drawn
    data_scale: float = 1.0  # S
    time_scale: Fraction = Fraction(1)  # C

    @property
    def _scaled_states(self) -> list[bool]:
        equations = self.drawn.problem.equations
        return [at not in equations.angles for at in range(len(equations.states))]

    @property
    def _scaled_sensors(self) -> list[bool]:
        problem = self.drawn.problem
        is_scaled = [at not in problem.equations.observed_angles for at in range(len(problem.equations.sensors))]
        if problem.last_law and problem.last_law.kind not in ("student", "laplace"):
            is_scaled[-1] = False
        return is_scaled

    @property
    def state_scales(self) -> dict[str, float]:
        pairs = zip(self.drawn.problem.equations.states, self._scaled_states, strict=True)
        return {state: self.data_scale if is_scaled else 1.0 for state, is_scaled in pairs}

    @property
    def sensor_scales(self) -> Values:
        return np.where(self._scaled_sensors, self.data_scale, 1.0)

    @property
    def _rate_scale(self) -> float:
        """A transition's rates are per step, whatever the unit of time."""
        return 1.0 if self.drawn.problem.scheme == "transition" else float(self.time_scale)

    def _substituted(self, text: str) -> str:
        """The same quantity, in terms of the new states, inputs and time."""
        if self.drawn.model.is_ring:
            scaled = [r"\bx\[[^\]]*\]"]
        else:
            pairs = zip(self.drawn.problem.equations.states, self._scaled_states, strict=True)
            scaled = [rf"\b{state}\b" for state, is_scaled in pairs if is_scaled]
        text = re.sub("|".join([*scaled, r"\bu\b"]), r"(\g<0>/S)", text)
        return re.sub(r"\bt\b", "(t*C)", text)

    def _times(self, factor: str, text: str) -> str:
        return f"{factor}*({self._substituted(text)})"

    def _model(self) -> Keys:
        """A ring has one entry for all its states, and one for all its sensors."""
        problem = self.drawn.problem
        table = dict(self.drawn.model.short_table)
        states = ["S" if is_scaled else "1" for is_scaled in self._scaled_states]
        sensors = ["S" if is_scaled else "1" for is_scaled in self._scaled_sensors]
        rate = "1" if problem.scheme == "transition" else "C"
        per_time = "1" if problem.steps_per_sample else "C"

        for key, factor in (("transition", "1"), ("drift", "C"), ("noise", f"sqrt({rate})")):
            if key in table:
                table[key] = [self._times(f"{states[at]}*{factor}", text) for at, text in enumerate(table[key])]
        if "diffusion" in table:
            table["diffusion"] = [
                [self._times(f"{states[at]}*sqrt({rate})", text) for text in row]
                for at, row in enumerate(table["diffusion"])
            ]
        if self.drawn.model.is_ring:
            table["definitions"] = {name: self._substituted(text) for name, text in table["definitions"].items()}
            table["observation"] = [entry | {"each": f"S*{entry['each']}"} for entry in table["observation"]]
        else:
            table["observation"] = [self._times(sensors[at], text) for at, text in enumerate(table["observation"])]

        def covariance(row: int, column: int, text: str) -> str:
            return self._times(f"{sensors[row]}*{sensors[column]}/{per_time}", text)

        table["observation_noise"] = [
            [covariance(row, column, text) for column, text in enumerate(entry)]
            if isinstance(entry, list)
            else covariance(row, row, entry)
            for row, entry in enumerate(table["observation_noise"])
        ]
        return table | {"slip_angles": [], "units": {}}

    def time(self, time: float) -> float:
        """As it would be written down: the decimal that was drawn, divided exactly and rounded once."""
        return float(Fraction(f"{time:.9f}") / self.time_scale)

    @property
    def specs(self) -> list[Spec]:
        """A Kalman filter's inflation is a factor per unit of time. An ensemble's is one per sample."""
        specs = []
        for spec in self.drawn.specs:
            options = dict(spec.options)
            if "inflation" in options and "members" not in options:
                options["inflation"] = float(options["inflation"]) ** float(self.time_scale)
            specs.append(Spec(spec.name, options))
        return specs

    def _signals(self) -> Keys:
        problem = self.drawn.problem
        keys: Keys = {"inputs": {}}
        if problem.steps_per_sample:
            intervals = [self.time(steps * problem.dt) for steps in problem.sensor_every or [problem.steps_per_sample]]
            keys["observations"] = {"kind": "sampled", "interval": intervals if problem.sensor_every else intervals[0]}
        for name, (_, variance) in problem.inputs.items():
            keys["inputs"][name] = {"value": "U", "noise": variance * self.data_scale**2, "hold": problem.is_held}
            if problem.input_every:
                keys["inputs"][name]["interval"] = self.time(problem.input_every * problem.dt)
        if problem.modes:
            switching = np.multiply(problem.modes.switching, self._rate_scale)
            keys["modes"] = problem.modes._asdict() | {"switching": switching.tolist()}
        return keys

    @property
    def keys(self) -> Keys:
        """Those that bear on a recording."""
        problem = self.drawn.problem
        model = self._model()
        factors = {"S": self.data_scale, "C": float(self.time_scale)}
        used = {name: value for name, value in factors.items() if re.search(rf"\b{name}\b", str(model))}
        scales = np.array(list(self.state_scales.values()))
        events = [
            {
                "time": self.time(problem.time(event.step)),
                "add": {state: jump * self.state_scales[state] for state, jump in event.add.items()},
                "set": event.set,
                "known": event.known,
            }
            for event in problem.events
        ]
        return self._signals() | {
            "model": model,
            "parameters": self.drawn.model.short_parameters | used,
            "filters": [spec.text for spec in self.specs],
            "seed": problem.seed,
            "scheme": self.drawn.keys["scheme"],
            "start": self.time(problem.start),
            "dt": self.time(problem.stated_dt),
            "duration": self.time(problem.steps * problem.dt),
            "initial": {"mean": problem.mean * scales, "covariance": problem.covariance * np.outer(scales, scales)},
            "events": events,
            "estimate": {
                name: prior._replace(diffusion=prior.diffusion * self._rate_scale**0.5)._asdict()
                for name, prior in problem.estimated.items()
            },
        }
