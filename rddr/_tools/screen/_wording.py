"""The verdict in plain words, for the terminal, the page and the summary alike."""

import numpy as np

from rddr._base._wording import count, first_few, moments, percent
from rddr._tools.screen._result import FAULT, NORMAL, OUTDATED, UNKNOWN, UPSET, Screening


def extent(screening: Screening) -> str:
    """How much was screened."""
    times = screening.rows.index
    return "{} screened, from {} to {}".format(count(len(times), "row"), *moments(times[[0, -1]]))


def model(screening: Screening) -> str:
    """Its size and its fit."""
    fits = {"training": "in training", "held_out": "cross-validated", "screened": "on the screened rows"}
    r2 = [f"{value:.3f} {text}" for key, text in fits.items() if np.isfinite(value := screening.fit[key]["r2"])]
    return f"{screening.target} from {count(len(screening.terms), 'term')}. R² is {', '.join(r2)}."


def reason(screening: Screening) -> str:
    """What the verdict means here, and what to do."""
    verdict, target = screening.verdict, screening.target
    if verdict == UNKNOWN:
        return f"No screened row has both {target} and the tags that predict it."
    if verdict == NORMAL:
        text = f"Neither the model of {target} nor its tags have more alarms than chance gives."
        before, after = (screening.fit[rows]["rmse"] for rows in ("training", "screened"))
        if after > 2 * before > 1e-9 * screening.signals[1].watch.sigma:
            text += f" Yet its RMS error is {after / before:.2g} times that in training: look at the residual."
        if others := elsewhere(screening):
            text += f" Outside the model, check {first_few(others, 5)}."
        return text
    episodes = [episode for episode in screening.episodes if episode.state == verdict]
    longest = sorted(episodes, key=lambda episode: episode.first - episode.last)
    tags = first_few(list(dict.fromkeys(tag for episode in longest for tag in episode.tags)), 5)
    share = (screening.rows["state"] == verdict).mean()
    when = f"In {percent(share, 1)} of the rows, first at {moments(screening.rows.index[[episodes[0].first]])[0]},"
    return {
        FAULT: f"{when} the model misses {target} while these are in alarm: {tags}. Check them and their process.",
        OUTDATED: f"{when} the model misses {target} though its inputs look normal. If the instrument of {target} "
        "is sound, the plant has changed: train on later rows.",
        UPSET: f"{when} the model of {target} raises no alarm, but these do: {tags}. That is a fault in the "
        "process, or a new operating point.",
    }[verdict]


def elsewhere(screening: Screening) -> list[str]:
    """The tags outside the model that have lasting alarms, the earliest first."""
    others = [signal for signal in screening.signals if signal.role == "other"]
    return [signal.tag for signal in sorted(others, key=lambda signal: int(signal.watch.lasting.argmax()))]


def episodes(screening: Screening, most: int) -> list[list]:
    """The longest, in order of time, as rows of state, start, end, rows and tags."""
    longest = sorted(screening.episodes, key=lambda episode: episode.first - episode.last)[:most]
    return [
        [
            each.state,
            *moments(screening.rows.index[[each.first, each.last]]),
            each.last - each.first + 1,
            first_few(each.tags, 5),
        ]
        for each in sorted(longest, key=lambda episode: episode.first)
    ]
