"""What some files can determine before any fit, and which further test would help most."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfn_fenicsx.calibration.further_tests import further_tests
from dfn_fenicsx.calibration.groups import fit_group
from dfn_fenicsx.calibration.posed import Posed
from dfn_fenicsx.calibration.replay import FAILURES
from dfn_fenicsx.calibration.task import Task
from dfn_fenicsx.calibration.uncertainty import HALF_WIDTH, OF_BOUNDS
from dfn_fenicsx.errors import InputWarning
from dfn_fenicsx.solver.assembly.layout import Array
from dfn_fenicsx.text import aligned

# A model's error is smooth, so a series says as much as this many independent readings at most.
_READINGS = 20
# An interval within this share of the bounds is narrow, and one beyond that says nothing.
_NARROW, _WIDE = 0.25, 0.8
# Others confuse a parameter if they widen its interval by this factor.
_CONFUSED, _MOST_PARTNERS = 2.5, 3
# A test is said to help with a parameter whose interval it narrows to this share.
_HELPED = 0.8


@dataclass(frozen=True)
class ParameterSensitivity:
    """Widths are those of the 95% interval, as a share of the bounds."""

    #: The RMS change of the files' series, in volts, for a tenth of the bounds.
    effect: float
    #: When all parameters are fitted, and when this one alone is.
    width: float
    width_alone: float
    #: "determined", "roughly determined" or "not determined".
    verdict: str
    #: Those that can make up for most of its effect.
    confused_with: tuple[str, ...]


@dataclass(frozen=True)
class FurtherTest:
    description: str
    #: The factor by which it narrows the intervals, as their geometric mean.
    narrowing: float
    #: The parameters that it helps with, the most first.
    helps: tuple[str, ...]


@dataclass(frozen=True)
class Sensitivity:
    """What a calibration's files can determine. `print` shows it as tables.

    Attributes:
        parameters: by name, each one's `effect` in V, `width`, `width_alone`, `verdict` and
            `confused_with`. The best determined comes first.
        further_tests: tests that would narrow the intervals, the most helpful first.
        noise: the error that each file was taken to have, in V.
        warnings: what is doubtful, in words.
    """

    parameters: Mapping[str, ParameterSensitivity]
    further_tests: Sequence[FurtherTest]
    noise: float
    warnings: Sequence[str]

    @property
    def ranking(self) -> list[str]:
        """The parameters' names, the best determined first."""
        return [*self.parameters]

    def __str__(self) -> str:
        rows = [
            [
                name,
                f"{1e3 * one.effect:.3g} mV",
                f"{one.width:.0%}",
                f"{one.width_alone:.0%}",
                one.verdict,
            ]
            for name, one in self.parameters.items()
        ]
        lines = [
            f"With {1e3 * self.noise:g} mV of error in each file, and 95% intervals as a share of "
            "the bounds:",
            *aligned([["parameter", "effect of 10%", "interval", "if fitted alone", ""], *rows]),
        ]
        if confused := [(x, one) for x, one in self.parameters.items() if one.confused_with]:
            lines.append("The files cannot tell these apart:")
            lines += [f"  {x}, from {', '.join(one.confused_with)}" for x, one in confused]
        if self.further_tests:
            lines.append("One further test would narrow the intervals, on average:")
            lines += aligned(
                [
                    [f"{one.narrowing:.2f} times", one.description, ", ".join(one.helps[:3])]
                    for one in self.further_tests
                ]
            )
        return "\n".join(lines)


def sensitivity_of(posed: Posed, values: Array, noise: float) -> Sensitivity:
    task, count = posed.task, len(posed.task.bounds)
    products, of_data, stopped = _information(task, values, noise)
    slopes = task.scaling.values_by_design(task.scaling.design(values))
    penalties = replace(task.penalties(), variance=1.0)
    # A roughness that adds 1% to a fit's squared error stands for one standard deviation.
    rough, priors = (rows[:, :-1] * slopes for rows in penalties.linearised(values))
    known = OF_BOUNDS * np.eye(len(values)) + 100 * rough.T @ rough + priors.T @ priors
    whole, parameters = known + of_data, {}
    widths = _widths(whole)[:count]
    for place in np.argsort(widths, kind="stable").tolist():
        name, width = task.names[place], float(widths[place])
        own = [place, *task.places(task.differences.members.get(name, ()))]
        alone = float(_widths(whole[np.ix_(own, own)])[0])
        is_confused = width > max(_NARROW, _CONFUSED * alone)
        parameters[name] = ParameterSensitivity(
            0.1 * float(np.sqrt(products[np.ix_(own, own)].sum())),
            width,
            alone,
            ("not " if width > _WIDE else "roughly " if width > _NARROW else "") + "determined",
            tuple(_partners(task, whole, own, width)) if is_confused else (),
        )
    tests = []
    for description, more in _further_information(posed, values, noise):
        shares = _widths(whole + more)[:count] / widths
        helps = (task.names[n] for n in np.argsort(shares).tolist() if shares[n] < _HELPED)
        tests.append(FurtherTest(description, float(np.exp(-np.log(shares).mean())), tuple(helps)))
    said = (
        "With these values the cell runs empty or full before a file ends, which overstates "
        "what the files say of its capacity"
    )
    return Sensitivity(
        parameters, sorted(tests, key=lambda x: -x.narrowing), noise, [said] * stopped
    )


def _information(task: Task, values: Array, noise: float) -> tuple[Array, Array, bool]:
    """The mean products of the derivatives by the design variables, the inverse covariance that
    they give, and whether a run ended early."""
    counts: Counter[str] = Counter()
    with fit_group(task.model, task.replays, jobs=1) as together:
        by_test = task.linearised(together, task.fitted, values, counts)
    slopes = task.scaling.values_by_design(task.scaling.design(values))
    products, information = np.zeros((2, len(values), len(values)))
    files = len({task.files[test] for test in by_test})
    for one in (one for own in by_test.values() for one in own):
        jacobian, rows = one.jacobian * slopes, len(one.residual)
        products += (mean := one.share * jacobian.T @ jacobian / rows)
        information += mean * files * min(rows, _READINGS) / noise**2
    return products, information, bool(counts["early stops"])


def _widths(information: Array) -> Array:
    return np.asarray(np.fmin(2 * HALF_WIDTH * np.sqrt(np.diag(np.linalg.inv(information))), 1.0))


def _partners(task: Task, information: Array, own: list[int], width: float) -> Iterator[str]:
    """The few that widen its interval most, until they account for most of that."""
    groups = {x: task.places([x, *task.differences.members.get(x, ())]) for x in task.bounds}
    groups |= {one.form.name: task.places(one.bounds) for one in task.functions}
    del groups[task.names[own[0]]]

    def width_with(name: str) -> float:
        places = own + groups[name]
        return float(_widths(information[np.ix_(places, places)])[0])

    for _ in range(min(_MOST_PARTNERS, len(groups))):
        reached, name = max((width_with(name), name) for name in groups)
        own = own + groups.pop(name)
        yield name
        if reached > width / 2:
            return


def _further_information(posed: Posed, values: Array, noise: float) -> Iterator[tuple[str, Array]]:
    """Of each usual test that this cell can run. It says nothing of any group's own values."""
    task = posed.task
    shared = {
        x: one
        for x, one in zip(task.names, values.tolist(), strict=True)
        if x not in task.differences.shared
    }
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        found = []
        for description, given in further_tests(posed.given, task.named(values)):
            try:
                own = Posed(given).unrefined
                information = _information(own, own.vector(shared), noise)[1]
            except FAILURES:
                continue
            spread = np.eye(len(values))[task.places(own.names)]
            found.append((description, spread.T @ information @ spread))
    yield from found
