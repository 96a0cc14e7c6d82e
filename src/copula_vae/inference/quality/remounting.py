"""Learning a sensor's readings anew, after the logbook says that it was moved or replaced."""

from dataclasses import replace

import numpy as np

from copula_vae.arrays import Array
from copula_vae.inference.monitoring.noise import median
from copula_vae.inference.quality.clock import dated
from copula_vae.inference.quality.logbook import Entry
from copula_vae.physics.bridge import Bridge
from copula_vae.physics.observation.measurements import Measurements

LEARNED_FROM = 40  # surveys


def relearn(
    bridge: Bridge, surveys: Measurements, baseline: Measurements | None, entry: Entry
) -> Measurements:
    """The surveys, with the sensor's later readings shifted to the level that it had before."""
    sensor = [each.label for each in bridge.sensors].index(entry.part)
    group = list(next(group for group in bridge.sensor_groups if sensor in group))
    column, times, shapes = group.index(sensor), surveys.timestamps, surveys.shapes.copy()
    order = np.argsort(times, kind="stable")
    before, after = order[times[order] < entry.start], order[times[order] > entry.end]
    shapes[entry.covers(times), :, sensor] = np.nan
    if baseline and (dated(baseline.timestamps)[:1] > entry.end).any():
        shapes[before, :, sensor] = np.nan  # the baseline knows only its new place
    elif len(after) and (baseline or len(before)):
        past = _by_slots(baseline, surveys) if baseline else shapes[before[:LEARNED_FROM]]
        usual, today = _usual(past[..., group], column), shapes[after][..., group]
        scales = _scales(today, usual, column)
        readings = today[..., column] / scales
        level = median(readings[:LEARNED_FROM])
        sign = -1 if np.nansum(level * usual[:, column]) < 0 else 1
        shapes[after, :, sensor] = (sign * (readings - level) + usual[:, column]) * scales
    return replace(surveys, shapes=shapes)


def _by_slots(baseline: Measurements, surveys: Measurements) -> Array:
    """The baseline's shapes, laid out by the surveys' mode numbers."""
    shapes = np.full((len(baseline), *surveys.shapes.shape[1:]), np.nan)
    numbers = baseline.mode_numbers, surveys.mode_numbers
    _, theirs, ours = np.intersect1d(*numbers, return_indices=True)
    shapes[:, ours] = baseline.shapes[:, theirs]
    return shapes


def _usual(shapes: Array, column: int) -> Array:
    """The median (modes, sensors) of shapes (n, modes, sensors) that have any scale and sign."""
    fullest = (~np.isnan(shapes)).sum(2).argmax(0)
    first = shapes[fullest, np.arange(shapes.shape[1])]
    return median(shapes / _scales(shapes, first, column)[..., None])


def _scales(shapes: Array, usual: Array, column: int) -> Array:
    """Each shape's scale (n, modes) against the `usual` one, by all sensors but one."""
    others = np.delete(shapes, column, -1), np.delete(usual, column, -1)
    products = others[0] * others[1]
    along = np.nansum(products, -1)
    norm = np.nansum(np.where(np.isnan(products), 0, others[1] ** 2), -1)
    return np.asarray(np.where(along != 0, along, np.nan) / norm.clip(min=1e-300))
