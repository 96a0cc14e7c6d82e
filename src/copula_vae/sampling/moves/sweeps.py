"""Moves that redraw one unknown at a time."""

import numpy as np

from copula_vae.arrays import Array
from copula_vae.sampling.moves.particle import (
    Particle,
    called,
    draw_point,
    inlined,
    others_follow,
    proposal,
    rarity,
    take_offer,
    uniform,
)

# An unknown whose variance would grow by less than this if the others were free moves well enough
# alone. Their response costs a look at every prior, so it is kept for a switch of its component.
COUPLED = 1.7


@called
def sweep_alone(p: Particle, hessian: Array, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, with all the others fixed. `p.vector` must hold Hc + g."""
    slope, n = p.vector, len(p.now)
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        before, row = p.now[i].c, hessian[i]
        _offer_component(p, i, other_share[i])
        if _offer_value(p, i, other_share[i], row[i], row[i] * before - slope[i]):
            p.now[i] = p.offer[i]
            shift = p.now[i].c - before
            for k in range(n):
                slope[k] += shift * row[k]


@called
def sweep_with_response(p: Particle, hessian: Array, other_share: Array, steps: int) -> None:
    """Redraw each unknown in turn, while all the others make up for it as best they can."""
    i, direction = _start_sweep(p)
    for _ in range(steps):
        i = _next(p, i, direction)
        own, column = p.components[p.now[i].component], p.covariance[i]
        _offer_component(p, i, other_share[i])
        stays = p.offer[i].component == p.now[i].component
        if stays and column[i] * (hessian[i, i] + own.precision) < COUPLED:
            continue
        # The Gaussian's marginal without this unknown's stand-in is what all else says of it.
        pull = p.mean[i] / column[i] - own.precision * own.centre
        if _offer_value(p, i, other_share[i], 1 / column[i] - own.precision, pull):
            push = (p.offer[i].c - p.now[i].c) / column[i]
            for k in range(len(p.now)):
                p.vector[k] = push * column[k]
            p.vector[i] = 0
            if others_follow(p):
                take_offer(p, i)


@inlined
def _offer_component(p: Particle, i: int, other_share: float) -> None:
    first, others, u = p.first[i], p.first[i + 1] - p.first[i] - 1, uniform(p)
    p.offer[i].component = first + 1 + int(u / other_share * others) if u < other_share else first


@inlined
def _offer_value(p: Particle, i: int, other_share: float, precision: float, pull: float) -> bool:
    """Offer unknown i a value, under a likelihood with this precision and pull. Is it taken?"""
    now, offer, first = p.now[i], p.offer[i], p.first[i]
    others = p.first[i + 1] - first - 1
    own, other = p.components[now.component], p.components[offer.component]
    centre, scale = proposal(
        other, precision + other.precision, pull + other.precision * other.centre
    )
    draw_point(p, offer, centre, scale)
    odds = offer.density * rarity(offer.c, centre, scale)
    if offer.component != now.component:
        odds *= 1 - other_share if now.component == first else other_share / others
        odds /= 1 - other_share if offer.component == first else other_share / others
        centre, scale = proposal(own, precision + own.precision, pull + own.precision * own.centre)
    gain = (offer.c - now.c) * (pull - precision * (offer.c + now.c) / 2)
    return uniform(p) * now.density * rarity(now.c, centre, scale) < odds * np.exp(gain)


@inlined
def _start_sweep(p: Particle) -> tuple[int, int]:
    """An unknown and a direction at random, so that a sweep is as likely as its reverse."""
    return int(uniform(p) * len(p.now)), 1 if uniform(p) < 0.5 else -1


@inlined
def _next(p: Particle, i: int, direction: int) -> int:
    i += direction
    return len(p.now) - 1 if i < 0 else 0 if i == len(p.now) else i
